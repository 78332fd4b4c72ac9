function header = pack_header(run_id, seq, rate, dtype, shape, options)
% Return a frame's JSON header. Not jsonencode: it rounds to 15 digits and writes NaN as null.
words = {'false', 'true'};
header = sprintf(['{"v":1,"seq":%d,"rate":%s,"dtype":"%s","shape":[%d,%d],"order":"F",' ...
    '"run":"%s","sample":%s,"scale":%s,"burst":%s'], ...
    int64(seq), positive('rate', rate), dtype, shape(1), shape(2), run_id, ...
    whole('sample', options.sample), positive('scale', options.scale), ...
    words{logical(options.burst) + 1});
if ~isempty(options.time_ns)
    header = [header ',"time_ns":' whole('time_ns', options.time_ns)];
end
if ~isempty(options.carrier)
    header = [header ',"carrier":' positive('carrier', options.carrier)];
end
if ~isempty(options.bits)
    header = [header ',"bits":' whole('bits', options.bits)];
end
header = [header '}'];
end

function text = positive(name, value)
if ~(is_number(value) && value > 0)
    error('stratapam:header', '%s: give one finite number above 0', name);
end
text = sprintf('%.17g', double(value));
end

function text = whole(name, value)
if ~(is_number(value) && value >= 0 && value == round(value))
    error('stratapam:header', '%s: give one whole number, 0 or more', name);
end
text = sprintf('%d', int64(value));
end

function yes = is_number(value)
yes = isnumeric(value) && isscalar(value) && isreal(value) && isfinite(value);
end
