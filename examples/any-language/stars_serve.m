function stars_serve(solver)
% The line protocol for a solver in Octave or Matlab.
%
% It calls x = solver(fun, run, report) for each run. run has n, budget, seed, the columns x0,
% lower and upper, and a struct of options. report(x, 'radius', 0.5) names the incumbent.
source = fopen(getenv('STARS_IN'), 'r');
sink = fopen(getenv('STARS_OUT'), 'w');
fun = @(x) evaluate(source, sink, x);
report = @(x, varargin) send(sink, 'report', x, varargin{:});
while true
    [word, rest] = strtok(next_line(source));
    switch word
        case ''
            return
        case 'run'
            given = sscanf(rest, '%f');
            run = struct('n', given(1), 'budget', given(2), 'seed', given(3), 'options', struct());
        case {'x0', 'lower', 'upper'}
            run.(word) = sscanf(rest, '%f');
        case 'option'
            [name, text] = strtok(rest);
            [numbers, ~, fault] = sscanf(text, '%f');
            run.options.(name) = numbers;
            words = strsplit(strtrim(text))';
            if all(ismember(words, {'true', 'false'}))
                run.options.(name) = strcmp(words, 'true');
            elseif ~isempty(fault)
                run.options.(name) = strtrim(text);
            end
        case 'start'
            try
                send(sink, 'answer', solver(fun, run, report));
            catch failure
                if ~strcmp(failure.identifier, 'stars:stop')
                    rethrow(failure);
                end
            end
    end
end
end

function value = evaluate(source, sink, x)
send(sink, 'f', x);
reply = next_line(source);
if isempty(reply) || strcmp(reply, 'stop')
    error('stars:stop', 'The budget is spent.');
end
value = sscanf(reply, '%f');
end

function send(sink, word, x, varargin)
named = '';
if nargin > 3
    named = sprintf(' %s=%.17g', varargin{:});
end
fprintf(sink, '%s%s%s\n', word, sprintf(' %.17g', x), named);
if exist('OCTAVE_VERSION', 'builtin')
    fflush(sink);
end
end

function line = next_line(source)
% Octave's fgetl looks beyond the end of the line, and on a pipe it would wait for ever.
line = fscanf(source, '%[^\n]', 1);
fread(source, 1);
end
