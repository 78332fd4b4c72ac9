function options = named_options(options, pairs)
% Overwrite the fields of a struct of defaults from a cell of name, value pairs.
if mod(numel(pairs), 2) ~= 0
    error('stratapam:option', 'give options as name, value pairs');
end
for k = 1:2:numel(pairs)
    name = char(pairs{k});
    if ~isfield(options, name)
        error('stratapam:option', 'unknown option ''%s''; give one of: %s', ...
            name, strjoin(fieldnames(options)', ', '));
    end
    options.(name) = pairs{k + 1};
end
end
