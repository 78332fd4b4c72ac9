function stratapam_example(address)
% Stream a 1 MHz source at x = 2 mm, z = 20 mm to the service of examples/probe.toml.
if nargin < 1
    address = 'tcp://127.0.0.1:5555';
end
rate = 8e6;
ranges = hypot(((1:64) - 32.5) * 0.5e-3 - 2e-3, 20e-3);

publisher = StratapamPublisher(address, 'probe', rate, 'bind', false);
if ~publisher.wait_for_subscriber(10)
    error('no service listens at %s', address);
end
for frame = 0:19
    times = (frame * 512 + (0:511)') / rate;
    block = int16(100 ./ ranges .* sin(2 * pi * 1e6 * (times - ranges / 1500)));
    publisher.send(block, 'scale', 0.01);    % pascals for each count
end
publisher.close();
end
