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
% Optional fields of Stratapam:
%   bind      false to connect to a service that binds (default true)
%   scale     pascals for each count (default 1)
%   bufnum    the receive buffer that Process names (default 1)
%   channels  the column of RcvData for each element (default Trans.ConnectorES)
%   wait      seconds that the first call waits for the service (default 2)
%
% Stratapam, Receive and Trans are read from the base workspace on every call, so a change of
% depth is followed. RData is one frame, or several along the third dimension. Call the function
% with no argument to release the address.
persistent publisher opened_as
if nargin > 0
    given = evalin('base', 'Stratapam');
    settings = named_options(struct('address', 'tcp://127.0.0.1:5555', 'topic', 'probe', ...
        'bind', true, 'scale', 1, 'bufnum', 1, 'channels', [], 'wait', 2), ...
        [fieldnames(given), struct2cell(given)]');
    destination = {settings.address, settings.topic, settings.bind};
end
if ~isempty(publisher) && (nargin == 0 || ~isequal(destination, opened_as))
    publisher.close();
    publisher = [];
end
if nargin == 0
    return
end

bursts = verasonics_bursts(RData, evalin('base', 'Receive'), evalin('base', 'Trans'), settings);
if isempty(publisher)
    publisher = StratapamPublisher(settings.address, settings.topic, bursts(1).rate, ...
        'bind', settings.bind);
    opened_as = destination;
    if ~publisher.wait_for_subscriber(settings.wait)
        warning('stratapam:alone', 'no service listens to ''%s'' at %s yet', ...
            settings.topic, publisher.address);
    end
end
for k = 1:numel(bursts)
    publisher.rate = bursts(k).rate;
    publisher.send(bursts(k).samples, 'burst', true, 'scale', settings.scale, ...
        'carrier', bursts(k).carrier);
end
end
