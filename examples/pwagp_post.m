function reply = pwagp_post(url, request)
% PWAGP_POST  Send a struct to a pwagp route as JSON, through curl, and decode the reply.
%
%   reply = pwagp_post('http://localhost:8000/predict', struct('model', 'demo', 'clouds', X))
%
%   A refusal is an error with the service's own sentence. The variable PWAGP_API_KEY holds the
%   key, if one is needed. This is for Octave, whose webwrite cannot send JSON.
  check_sizes(request);
  body = tempname();
  write_text(body, jsonencode(request));
  remove_body = onCleanup(@() delete(body));

  % The address and the key reach curl in a private file, so no shell reads them.
  settings = sprintf('url = "%s"\ndata-binary = "@%s"\n', escaped(url), escaped(body));
  if ~isempty(getenv('PWAGP_API_KEY'))
    settings = [settings, sprintf('header = "X-API-Key: %s"\n', escaped(getenv('PWAGP_API_KEY')))];
  end
  config = tempname();
  write_text(config, settings);
  remove_config = onCleanup(@() delete(config));

  [status, text] = system(sprintf('curl --silent --show-error --globoff --config "%s" 2>&1', config));
  if status ~= 0 || ~strncmp(text, '{', 1)
    error('pwagp:unreachable', 'no answer from pwagp at %s: %s', url, strtrim(text));
  end
  reply = jsondecode(text);
  if isequal(fieldnames(reply), {'error'})
    error('pwagp:refused', '%s', reply.error);
  end
end

function check_sizes(value)
% Octave's jsonencode writes very small numbers as 0, and says nothing.
  if isstruct(value)
    check_sizes(struct2cell(value));
  elseif iscell(value)
    cellfun(@check_sizes, value);
  elseif isfloat(value) && any(value(:) > 0 & value(:) < eps) && all(abs(value(:)) < 1e-13)
    error('pwagp:tiny', 'jsonencode writes numbers under %g as 0; use a smaller unit', eps);
  end
end

function write_text(path, text)
  mask = umask(77);
  file = fopen(path, 'w');
  umask(mask);
  fwrite(file, text);
  fclose(file);
end

function text = escaped(text)
  text = regexprep(strtrim(text), '(["\\])', '\\$1');
end
