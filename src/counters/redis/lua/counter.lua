-- The start of every script: a counter in format 1 (docs/redis-format.md), and its arithmetic, which is the twin of
-- ../../queue.ts. All numbers are little-endian, and times are milliseconds on this server's clock.
--
-- A loaded counter is an array of (expiresAt, hits) pairs, oldest first, with these fields:
--   total    the sum of the hits
--   marks    the replicas' flush marks, still packed
--   window   {length, longest, expiry}, where expiry is that of a hit made now
--   changed  whether it must be written back
--   held     the room taken by the call being decided

local floor, min, max = math.floor, math.min, math.max
local pack, unpack_at = struct.pack, struct.unpack

local MAGIC = 119
local SLICES = 64
local MAX_HITS = 9007199254740991
local ENTRY_BYTES, MARK_BYTES = 16, 24
local SLIDING, FIXED = 0, 1

local time = redis.call('TIME')
local now = time[1] * 1000 + time[2] / 1000

-- Reads a count (H), then for each window its kind (B), length, longest life, and the ends of this calendar period
-- and the next (4 d). Returns the windows and the position after them.
local function read_windows(packed, at)
  local windows, count = {}, nil
  count, at = unpack_at('<H', packed, at)
  for i = 1, count do
    local kind, length, longest, this_end, next_end, expiry
    kind, length, longest, this_end, next_end, at = unpack_at('<Bdddd', packed, at)
    if kind == SLIDING then
      expiry = now + length
    elseif kind == FIXED then
      expiry = (floor(now / length) + 1) * length
    else
      -- Redis has no time zones, so the replica names the ends, and this clock picks between them.
      expiry = min(this_end > now and this_end or next_end, now + longest)
    end
    windows[i] = { length = length, longest = longest, expiry = expiry, sliding = kind == SLIDING }
  end
  return windows, at
end

local function doubles(count)
  return count == 2 and '<dd' or '<' .. string.rep('d', count)
end

local function add(counter, expiry, cost)
  local hits = min(cost, MAX_HITS - counter.total)
  if hits == 0 then return end
  counter.total = counter.total + hits
  counter.changed = true
  local length = counter.window.length
  local slice = floor(expiry * SLICES / length)
  local at = #counter
  while at > 0 and floor(counter[at - 1] * SLICES / length) > slice do at = at - 2 end
  if at > 0 and floor(counter[at - 1] * SLICES / length) == slice then
    counter[at - 1] = max(counter[at - 1], expiry)
    counter[at] = counter[at] + hits
  else
    table.insert(counter, at + 1, expiry)
    table.insert(counter, at + 2, hits)
  end
end

local function refund(counter, hits)
  local at = #counter
  while hits > 0 and at > 0 do
    local taken = min(hits, counter[at])
    counter[at] = counter[at] - taken
    if counter[at] == 0 then
      counter[at], counter[at - 1] = nil, nil
      at = at - 2
    end
    counter.total = counter.total - taken
    counter.changed = true
    hits = hits - taken
  end
end

-- Returns the counter without what has expired, or false when the key holds something else.
local function load(key, window)
  local value = redis.pcall('GET', key)
  if not value then return { total = 0, marks = '', window = window, changed = false, held = 0 } end
  if type(value) == 'table' then
    if string.find(value.err, 'WRONGTYPE', 1, true) then return false end
    error(value)
  end
  local magic, count = string.byte(value, 1, 2)
  if magic ~= MAGIC or not count then return false end
  local marks_at = 3 + count * ENTRY_BYTES
  if marks_at > #value + 1 or (#value + 1 - marks_at) % MARK_BYTES ~= 0 then return false end

  local at = 3
  while at < marks_at and unpack_at('<d', value, at) <= now do at = at + ENTRY_BYTES end
  local size = (marks_at - at) / 8
  local counter = {
    total = 0, marks = string.sub(value, marks_at), window = window, changed = false, held = 0,
    unpack_at(doubles(size), value, at),
  }
  counter[size + 1] = nil

  -- After this clock has stepped back, nobody waits longer than one window.
  local horizon, beyond = now + window.longest, 0
  while size > 0 and counter[size - 1] > horizon do
    beyond = beyond + counter[size]
    counter[size], counter[size - 1] = nil, nil
    size = size - 2
  end
  local total = 0
  for i = 2, size, 2 do total = total + counter[i] end
  counter.total = total
  if beyond > 0 then add(counter, horizon, beyond) end
  return counter
end

local function pack_entries(counter)
  return pack(doubles(#counter), unpack(counter))
end

-- The key lives as long as its newest entry or mark.
local function save(key, counter)
  local size, marks = #counter, counter.marks
  local last = size > 0 and counter[size - 1] or now
  if marks ~= '' then last = max(last, min(unpack_at('<d', marks, #marks - 7), now + counter.window.longest)) end
  if last <= now then
    redis.call('DEL', key)
  else
    local value = string.char(MAGIC, size / 2) .. pack_entries(counter) .. marks
    redis.call('SET', key, value, 'PXAT', string.format('%d', math.ceil(last)))
  end
end
