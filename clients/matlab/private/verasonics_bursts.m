function [bursts, tag_row] = verasonics_bursts(RData, Receive, Trans, settings)
% Cut receive frames into acquisitions: a struct array of samples (time x elements), rate, carrier,
% with a column for each frame. tag_row is where a frame's first time tag begins.
columns = element_columns(Trans, settings.channels, size(RData, 2));
acquisitions = first_frame(Receive, settings.bufnum);
tag_row = acquisitions(1).startSample;
bursts = struct('samples', {}, 'rate', {}, 'carrier', {});
for frame = 1:size(RData, 3)
    for k = 1:numel(acquisitions)
        R = acquisitions(k);
        if R.endSample > size(RData, 1)
            error('stratapam:verasonics', ['acquisition %d ends at row %d, but the data has %d ' ...
                'rows; is Stratapam.bufnum right?'], R.acqNum, R.endSample, size(RData, 1));
        end
        samples = RData(R.startSample:R.endSample, max(columns, 1), frame);
        samples(:, columns == 0) = 0;    % an element with no channel
        samples(1:2, :) = 0;             % where time tags are written, when they are on
        bursts(k, frame) = evenly_sampled(samples, R);
    end
end
end

function columns = element_columns(Trans, columns, available)
if isempty(columns)
    if isfield(Trans, 'HVMux')
        error('stratapam:verasonics', ['this probe is multiplexed; set Stratapam.channels to ' ...
            'the column of each element for the aperture in use, with 0 for the others']);
    elseif isfield(Trans, 'ConnectorES')
        columns = Trans.ConnectorES;
    elseif isfield(Trans, 'Connector')
        columns = Trans.Connector;
    else
        columns = 1:Trans.numelements;
    end
end
if ~isvector(columns) || any(columns < 0 | columns > available)
    error('stratapam:verasonics', ...
        'each element needs one column from 1 to %d; set Stratapam.channels', available);
end
end

function acquisitions = first_frame(Receive, bufnum)
% Every frame of a buffer is laid out alike. Receives that accumulate share their rows.
acquisitions = Receive([Receive.bufnum] == bufnum & [Receive.framenum] == 1);
if isempty(acquisitions) || ~isfield(acquisitions, 'startSample')
    error('stratapam:verasonics', ...
        'no Receive of buffer %d has a startSample; VSX adds it when it starts', bufnum);
end
[~, first] = unique([acquisitions.startSample], 'first');
acquisitions = acquisitions(first);
end

function burst = evenly_sampled(samples, R)
switch R.sampleMode
    case 'NS200BW'
        burst = struct('samples', samples, 'rate', R.decimSampleRate * 1e6, 'carrier', []);
    case 'BS100BW'
        burst = from_pairs(samples, R.demodFrequency * 1e6, 4);
    case 'BS50BW'
        burst = from_pairs(samples, R.demodFrequency * 1e6, 8);
    otherwise
        error('stratapam:verasonics', ...
            'sampleMode %s cannot be mapped; use NS200BW, BS100BW or BS50BW', R.sampleMode);
end
end

function burst = from_pairs(samples, carrier, period)
% Of every `period` samples at 4 * carrier, two neighbours were kept. For the signal
% Re(b(t) exp(2i pi carrier t)) the first is Re b. The second is -Im b, but 1 / period of a
% pair later, so it is moved back.
count = floor(size(samples, 1) / 2);
first = single(samples(1:2:2 * count, :));
second = single(samples(2:2:2 * count, :));
cycles = ifftshift((0:count - 1)' - floor(count / 2)) / count;
second = real(ifft(fft(second, [], 1) .* exp(-2i * pi * cycles / period), [], 1));
burst = struct('samples', complex(first, -second), 'rate', 4 * carrier / period, ...
    'carrier', carrier);
end
