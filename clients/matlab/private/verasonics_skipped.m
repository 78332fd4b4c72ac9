function [order, skipped, state] = verasonics_skipped(RData, row, settings, state)
% Return the frames of RData to send, oldest first, and how many were passed over before each.
%
% row is that of a frame's first time tag. state is [] at first, and then what the last call
% returned. A frame that was sent already is left out, since its dose would count twice.
if isempty(state)
    state = struct('tag', [], 'index', [], 'column', [], 'advances', false, 'warned', false);
end
count = size(RData, 3);
order = 1:count;
skipped = zeros(1, count);
if ~isempty(settings.period)
    [order, skipped, state] = by_time_tags(RData, row, settings.period, state);
elseif count == 1 && takes_newest_frame(settings.bufnum)
    [order, skipped, state] = by_frame_index(RData, settings.bufnum, state);
end
end

function [order, skipped, state] = by_time_tags(RData, row, period, state)
% A tag counts ticks of 25 us in 32 bits: the low word, then the high one, both unsigned.
words = mod(double(reshape(RData(row:row + 1, 1, :), 2, [])), 2^16);
tags = [1, 2^16] * words;
[~, oldest_first] = sort(ticks_between(tags(1), tags));
order = [];
skipped = [];
for frame = oldest_first
    periods = 1;
    if ~isempty(state.tag)
        periods = ticks_between(state.tag, tags(frame)) * 25e-6 / period;
    end
    if periods == 0 && isequal(RData(:, 1, frame), state.column)
        continue
    end
    % A tag that goes back is a counter that was reset, which hides the time that passed.
    if periods < 0.5 || abs(periods - round(periods)) > 0.25
        state = warn_once(state, ['the time tags are %.3g periods apart, so the count of lost ' ...
            'frames may be wrong; check Stratapam.period, and that time tagging is on'], periods);
    end
    order(end + 1) = frame; %#ok<AGROW>
    skipped(end + 1) = max(round(periods) - 1, 0); %#ok<AGROW>
    state.tag = tags(frame);
    state.column = copy_of(RData(:, 1, frame));
end
end

function [order, skipped, state] = by_frame_index(RData, bufnum, state)
% The buffer is a ring, so whole laps of it cannot be seen: the count is the least possible.
advice = 'turn time tagging on and set Stratapam.period, or acquire synchronously';
order = 1;
skipped = 0;
try
    ring = evalin('base', sprintf('Resource.RcvBuffer(%d)', bufnum));
    known = isscalar(ring.lastFrame) && ring.numFrames > 1;
catch
    known = false;
end
if ~known
    state = warn_once(state, ['skipped frames cannot be counted without lastFrame of a ' ...
        'Resource.RcvBuffer of several frames; %s'], advice);
    return
end
if ~isempty(state.index)
    step = mod(double(ring.lastFrame) - state.index, double(ring.numFrames));
    if step > 0
        skipped = step - 1;
        state.advances = true;
    elseif isequal(RData(:, 1), state.column) && any(state.column)
        order = [];
    else
        % An index that has never moved may not be kept up to date at all.
        skipped = state.advances * (double(ring.numFrames) - 1);
        state = warn_once(state, ['lastFrame has not moved between two frames, so more may be ' ...
            'lost than are counted; %s'], advice);
    end
end
state.index = double(ring.lastFrame);
state.column = copy_of(RData(:, 1));
end

function yes = takes_newest_frame(bufnum)
% False only if every Process that calls us names its frame, and so passes over none.
yes = true;
if evalin('base', 'exist(''Process'', ''var'')')
    Process = evalin('base', 'Process');
    ours = Process(strcmp({Process.method}, 'stratapam_verasonics'));
    named = arrayfun(@(one) parameter(one, 'srcframenum', -1) > 0 || ...
        parameter(one, 'srcbufnum', bufnum) ~= bufnum, ours);
    yes = isempty(ours) || ~all(named);
end
end

function value = parameter(process, name, value)
at = find(strcmp(process.Parameters(1:2:end), name), 1);
if ~isempty(at) && isnumeric(process.Parameters{2 * at})
    value = process.Parameters{2 * at};
end
end

function ticks = ticks_between(first, second)
% The counter wraps after 29.8 hours.
ticks = mod(second - first + 2^31, 2^32) - 2^31;
end

function column = copy_of(column)
% The hardware writes into the buffer's own memory, which a lazy copy could share.
column = double(column);
end

function state = warn_once(state, varargin)
if ~state.warned
    warning('stratapam:uncounted', varargin{:});
    state.warned = true;
end
end
