-- Reads or changes one key of the overrides (docs/redis-format.md): the index, or a page. Runs after counter.lua.
--
-- KEYS     the key
-- ARGV[1]  for the index, "i". To give a page a new version, that goes on with the page's number (B), the version
--          (8 bytes), and how long the index must last (d).
--          For a page, "p". To change it, that goes on with lines: "-PREFIX" removes, and "=LASTS NAME JSON" adds or
--          replaces. With "?" in place of "=", an override of that name stays.
-- Reply    now (d); an outcome (B); the key's value.

local DONE, DAMAGED, FULL = 0, 1, 2
local PAGES, VERSION_BYTES, INDEX_HEAD_BYTES, MAX_ON_PAGE = 256, 8, 25, 256

local request, value = ARGV[1], get(KEYS[1])

local function reply(outcome, content)
  return pack('<dB', now, outcome) .. (content or '')
end

local function store(content, expiry)
  if expiry <= now then return redis_call('DEL', KEYS[1]) end
  set(KEYS[1], content, expiry)
end

if sub(request, 1, 1) == 'i' then
  if value == false or value and (sub(value, 1, 1) ~= 'i' or #value ~= INDEX_HEAD_BYTES + PAGES * VERSION_BYTES) then
    return reply(DAMAGED)
  end
  if #request == 1 then return reply(DONE, value) end
  local page, version, lasts = unpack_at('<Bc8d', request, 2)
  value = value or 'i' .. version .. string.rep('\0', 16 + PAGES * VERSION_BYTES)
  local expiry, at = max(unpack_at('<d', value, 10), now + lasts), INDEX_HEAD_BYTES + page * VERSION_BYTES
  local changed_at = max(now, unpack_at('<d', value, 18) + 1)
  store(sub(value, 1, 9) .. pack('<dd', expiry, changed_at) .. sub(value, INDEX_HEAD_BYTES + 1, at) .. version .. sub(value, at + 9), expiry)
  return reply(DONE)
end

if value == false or value and sub(value, 1, 2) ~= 'o\n' then return reply(DAMAGED) end
if #request == 1 then return reply(DONE, value) end

local lines = {}
for line, expiry, name in string.gmatch(value or '', '((%d+) (%S+) [^\n]*\n)') do
  if tonumber(expiry) > now then lines[name] = line end
end
for verb, rest in string.gmatch(sub(request, 2), '(.)([^\n]*)\n') do
  if verb == '-' then
    for name in pairs(lines) do
      if sub(name .. ' ', 1, #rest) == rest then lines[name] = nil end
    end
  else
    local lasts, name, json = string.match(rest, '^(%d+) (%S+) (.*)')
    if verb == '=' or not lines[name] then lines[name] = format('%d', math.ceil(now + lasts)) .. ' ' .. name .. ' ' .. json .. '\n' end
  end
end

local kept, last = {}, now
for _, line in pairs(lines) do kept[#kept + 1], last = line, max(last, tonumber(string.match(line, '^%d+'))) end
if #kept > MAX_ON_PAGE then return reply(FULL) end
table.sort(kept)
value = 'o\n' .. table.concat(kept)
store(value, last)
return reply(DONE, value)
