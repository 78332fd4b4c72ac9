function stratapam_verasonics(RData)
% Verasonics external function: publish each acquisition of RcvData as a burst, in element order.
%
% In the set-up script, before its variables are saved:
%
%   Stratapam = struct('address', 'tcp://127.0.0.1:5555', 'topic', 'probe');
%   Process(2).classname = 'External';
%   Process(2).method = 'stratapam_verasonics';
%   Process(2).Parameters = {'srcbuffer', 'receive', 'srcbufnum', 1, 'srcframenum', -1, ...
%                            'dstbuffer', 'none'};
%
% With srcframenum -1 the hardware does not wait, so a slow call misses frames. They are counted as
% lost, from the time tags if period is set and else from Resource.RcvBuffer.lastFrame.
% docs/clients.md has a set-up that misses none.
%
% Optional fields of Stratapam:
%   period    seconds from one frame to the next; needs time tagging to be on
%   bind      false to connect to a service that binds (default true)
%   scale     pascals for each count (default 1)
%   bufnum    the receive buffer that Process names (default 1)
%   channels  the column of RcvData for each element (default Trans.ConnectorES)
%   wait      seconds that the first call waits for the service (default 2)
%
% Stratapam, Receive and Trans are read from the base workspace on every call, so a change of
% depth is followed. RData is one frame, or several along the third dimension. Call the function
% with no argument to release the address.
persistent publisher opened_as sequence
if nargin > 0
    given = evalin('base', 'Stratapam');
    settings = named_options(struct('address', 'tcp://127.0.0.1:5555', 'topic', 'probe', ...
        'bind', true, 'scale', 1, 'bufnum', 1, 'channels', [], 'wait', 2, 'period', []), ...
        [fieldnames(given), struct2cell(given)]');
    destination = {settings.address, settings.topic, settings.bind};
    if ~isempty(settings.period) && ~(isnumeric(settings.period) && settings.period(1) > 0)
        error('stratapam:verasonics', 'Stratapam.period: give seconds, above 0');
    end
end
if ~isempty(publisher) && (nargin == 0 || ~isequal(destination, opened_as))
    publisher.close();
    publisher = [];
end
if nargin == 0
    return
end

Trans = evalin('base', 'Trans');
[bursts, tag_row] = verasonics_bursts(RData, evalin('base', 'Receive'), Trans, settings);
if isempty(publisher)
    publisher = StratapamPublisher(settings.address, settings.topic, bursts(1).rate, ...
        'bind', settings.bind);
    opened_as = destination;
    sequence = [];
    if is_curved(Trans)
        warning('stratapam:curved', ['this probe is curved, so elements and pitch alone would ' ...
            'misplace every source; in the config of ''%s'', give array.positions with x, y ' ...
            'and z, as in Trans.ElementPos'], settings.topic);
    end
    if ~publisher.wait_for_subscriber(settings.wait)
        warning('stratapam:alone', 'no service listens to ''%s'' at %s yet', ...
            settings.topic, publisher.address);
    end
end
[order, skipped, sequence] = verasonics_skipped(RData, tag_row, settings, sequence);
for n = 1:numel(order)
    frame = bursts(:, order(n));
    rows = sum(arrayfun(@(burst) size(burst.samples, 1), frame));
    publisher.skip(skipped(n) * numel(frame), skipped(n) * rows);
    for k = 1:numel(frame)
        publisher.rate = frame(k).rate;
        % I/Q pairs become floating point, and yet remain counts of 16 bits.
        publisher.send(frame(k).samples, 'burst', true, 'scale', settings.scale, ...
            'carrier', frame(k).carrier, 'bits', 16);
    end
end
end

function yes = is_curved(Trans)
yes = isfield(Trans, 'type') && isequal(Trans.type, 1);
if isfield(Trans, 'ElementPos') && size(Trans.ElementPos, 2) >= 3
    extent = max(Trans.ElementPos(:, 1:3), [], 1) - min(Trans.ElementPos(:, 1:3), [], 1);
    yes = yes || extent(3) > 1e-5 * max(extent);    % more than rounding
end
end
