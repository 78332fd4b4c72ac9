function [payload, dtype] = pack_samples(samples, is_iq)
% Return a matrix's bytes, channel after channel, and their NumPy type string.
if ~isnumeric(samples) || ~ismatrix(samples) || isempty(samples)
    error('stratapam:samples', 'samples: got a %s of size %s; give a samples x channels matrix', ...
        class(samples), mat2str(size(samples)));
end
values = reshape(full(samples), 1, []);
% MATLAB makes a complex array real once its imaginary part is all zero, so ask is_iq too.
if is_iq || ~isreal(values)
    if ~isfloat(values)
        values = single(values);
    end
    values = reshape([real(values); imag(values)], 1, []);
    kind = 'c';
elseif isfloat(values)
    kind = 'f';
else
    kind = class(values);
    kind = kind(1);    % 'i' of int16, 'u' of uint16
end
payload = typecast(values, 'uint8');
orders = '><';
is_little = typecast(uint16(1), 'uint8');
dtype = sprintf('%c%c%d', orders(is_little(1) + 1), kind, numel(payload) / numel(samples));
end
