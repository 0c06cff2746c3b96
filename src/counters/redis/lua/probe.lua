-- Asks whether this server can count. Runs after counter.lua.
--
-- KEYS[1]  a key that never exists
-- Reply    now (d)
--
-- SET with XX stores nothing, but a server that is read-only or out of memory refuses it as it would any write.

redis.call('SET', KEYS[1], '', 'XX', 'PX', 1)
return pack('<d', now)
