/** r8limiter reads its keys in any letter case, so files that it accepts may spell them any way. */
export function inAnyCase<const Key extends string>(...keys: Key[]): Map<string, Key> {
  return new Map(keys.map((key) => [key.toLowerCase(), key]));
}
