classdef StratapamPublisher < handle
    % Publish samples to a stratapam service (wire format version 1).
    %
    %   publisher = StratapamPublisher('tcp://127.0.0.1:5555', 'probe', 20e6);
    %   publisher.wait_for_subscriber(10);
    %   publisher.send(block);    % samples x channels
    %   publisher.close();
    %
    % The arguments are the address, the stream's name and samples a second. Add 'bind', false
    % to connect to a service that binds. Octave needs its zeromq package. MATLAB needs JeroMQ:
    % javaaddpath('jeromq.jar').

    properties
        rate       % samples a second; may be changed between frames
    end

    properties (SetAccess = private)
        address    % with a wildcard port resolved
        topic
    end

    properties (Access = private)
        socket = []
        run_id
        seq = 0
        sample = 0
        subscriptions = 0
    end

    methods
        function self = StratapamPublisher(address, topic, rate, varargin)
            options = named_options(struct('bind', true), varargin);
            self.rate = rate;
            self.topic = char(topic);
            % From tempname, because rand starts every MATLAB session with the same numbers.
            [~, name] = fileparts(tempname());
            self.run_id = sprintf('%s-%.0f', name, now() * 86400e3);
            self.socket = open_socket(char(address), options.bind);
            self.address = self.socket.address;
        end

        function found = wait_for_subscriber(self, timeout)
            % Return whether anyone listens, waiting up to timeout seconds (10 by default).
            % Frames sent while no one listens are dropped.
            if nargin < 2
                timeout = 10;
            end
            started = tic();
            self.read_subscriptions(0);
            while self.subscriptions < 1 && toc(started) < timeout
                self.read_subscriptions(20);
            end
            found = self.subscriptions > 0;
        end

        function send(self, samples, varargin)
            % Queue one samples x channels matrix of any numeric class. Options, by name:
            %   'burst'    true for a whole triggered acquisition, not joined to its neighbours
            %   'scale'    pascals for each count
            %   'time_ns'  Unix time of the first sample; an int64 keeps every digit
            %   'sample'   index of the first sample; give it after an overrun, to show the gap
            %   'carrier'  demodulation frequency of complex samples, in Hz
            %   'bits'     the counts' width, such as 24, for a stream with a sensitivity
            options = named_options(struct('burst', false, 'scale', 1, 'time_ns', [], ...
                'sample', self.sample, 'carrier', [], 'bits', []), varargin);
            self.read_subscriptions(0);
            [payload, dtype] = pack_samples(samples, ~isempty(options.carrier));
            header = pack_header(self.run_id, self.seq, self.rate, dtype, size(samples), options);
            self.socket.send({unicode2native(self.topic, 'UTF-8'), uint8(header), payload});
            self.seq = self.seq + 1;
            self.sample = double(options.sample) + size(samples, 1);
        end

        function skip(self, frames, samples)
            % Leave out this many frames, of this many samples in all. The service counts them lost.
            self.seq = self.seq + frames;
            self.sample = self.sample + samples;
        end

        function close(self)
            % Let queued frames leave, and release the address.
            if ~isempty(self.socket)
                self.socket.close();
                self.socket = [];
            end
        end

        function delete(self)
            self.close();
        end
    end

    methods (Access = private)
        function read_subscriptions(self, timeout_ms)
            if isempty(self.socket)
                error('stratapam:closed', 'the publisher is closed');
            end
            ours = char(unicode2native(self.topic, 'UTF-8'));
            message = self.socket.receive(timeout_ms);
            while ~isempty(message)
                prefix = char(message(2:end));
                if message(1) < 2 && (isempty(prefix) || strncmp(prefix, ours, numel(prefix)))
                    self.subscriptions = self.subscriptions + 2 * double(message(1)) - 1;
                end
                message = self.socket.receive(0);
            end
        end
    end
end
