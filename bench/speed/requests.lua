-- Arguments, both optional: a file of tokens to take in turn, and how many of them earlier runs took.
local worker

function setup(thread)
  worker = thread
end

function init(args)
  not_2xx = 0
  taken = tonumber(args[2]) or 0
  if not args[1] then return end
  local requests = {}
  for token in io.lines(args[1]) do
    wrk.headers["authorization"] = "Bearer " .. token
    requests[#requests + 1] = wrk.format()
  end
  -- Defined only here, because without it wrk sends one fixed request and spares the call.
  request = function()
    taken = taken + 1
    return requests[(taken - 1) % #requests + 1]
  end
end

-- wrk's own count of bad answers leaves out redirects.
function response(status)
  if status < 200 or status > 299 then not_2xx = not_2xx + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"seconds":%f,"p50":%f,"p99":%f,"not2xx":%d,"socketErrors":%d,"tokensTaken":%d}',
    summary.requests, summary.duration / 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
    worker:get("not_2xx"), errors.connect + errors.read + errors.write + errors.timeout, worker:get("taken")))
end
