function socket = open_socket(address, bind)
% Open an XPUB socket, which hears subscriptions, through JeroMQ or Octave's zeromq package.
% The result has .address, .send(parts), .receive(timeout_ms) and .close().
if has_jeromq()
    socket = java_socket(address, bind);
elseif exist('OCTAVE_VERSION', 'builtin')
    socket = octave_socket(address, bind);
else
    error('stratapam:zeromq', 'JeroMQ is not on the Java path; run javaaddpath(''jeromq.jar'')');
end
end

function found = has_jeromq()
try
    javaMethod('getFullVersion', 'org.zeromq.ZMQ');
    found = true;
catch
    found = false;
end
end

function socket = octave_socket(address, bind)
pkg('load', 'zeromq');
handle = zmq_socket(ZMQ_XPUB);
try
    if bind
        zmq_bind(handle, address);
        address = zmq_getsockopt(handle, ZMQ_LAST_ENDPOINT);
    else
        zmq_connect(handle, address);
    end
catch failure
    zmq_close(handle);
    error('stratapam:address', '%s: %s', address, failure.message);
end
socket.address = address;
socket.send = @(parts) octave_send(handle, parts);
socket.receive = @(timeout_ms) octave_receive(handle, timeout_ms);
socket.close = @() octave_close(handle);
end

function octave_send(handle, parts)
zmq_send(handle, parts{1}, ZMQ_SNDMORE);
zmq_send(handle, parts{2}, ZMQ_SNDMORE);
zmq_send(handle, parts{3});
end

function message = octave_receive(handle, timeout_ms)
message = [];
if zmq_poll(handle, timeout_ms)
    message = zmq_recv(handle, 512);
end
end

function octave_close(handle)
zmq_close(handle);
% The package has no linger option, and frames still queued when Octave exits are lost.
pause(0.25);
end

function socket = java_socket(address, bind)
XPUB = 9;
context = javaMethod('context', 'org.zeromq.ZMQ', int32(1));
handle = context.socket(int32(XPUB));
handle.setLinger(int32(2000));
try
    if ~bind
        handle.connect(address);
    elseif numel(address) > 2 && strcmp(address(end - 1:end), ':*')
        address = sprintf('%s%d', address(1:end - 1), handle.bindToRandomPort(address(1:end - 2)));
    else
        handle.bind(address);
    end
catch failure
    java_close(context, handle);
    error('stratapam:address', '%s: %s', address, failure.message);
end
socket.address = address;
socket.send = @(parts) java_send(handle, parts);
socket.receive = @(timeout_ms) java_receive(handle, timeout_ms);
socket.close = @() java_close(context, handle);
end

function java_send(handle, parts)
SNDMORE = 2;
handle.send(typecast(parts{1}, 'int8'), int32(SNDMORE));
handle.send(typecast(parts{2}, 'int8'), int32(SNDMORE));
handle.send(typecast(parts{3}, 'int8'), int32(0));
end

function message = java_receive(handle, timeout_ms)
handle.setReceiveTimeOut(int32(timeout_ms));
message = typecast(reshape(int8(handle.recv(int32(0))), 1, []), 'uint8');
end

function java_close(context, handle)
% Whatever the linger, JeroMQ 0.3.6 drops a large frame that it is still writing.
pause(0.5);
handle.close();
context.term();
end
