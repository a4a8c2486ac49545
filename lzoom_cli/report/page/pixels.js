const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const DIGIT_OF = new Uint8Array(128);
[...DIGITS].forEach((digit, value) => (DIGIT_OF[digit.charCodeAt(0)] = value));

/** The values of a flat image, from float32 in base 64. */
function decodeFloats(encoded) {
  const text = atob(encoded);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

/** One slice of `count` values, from two base-64 digits each. The highest code is for NaN. */
function decodeSlice(encoded, slice, count, [low, step]) {
  const values = new Float64Array(count);
  for (let i = 0, at = 2 * slice * count; i < count; i++, at += 2) {
    const code = 64 * DIGIT_OF[encoded.charCodeAt(at)] + DIGIT_OF[encoded.charCodeAt(at + 1)];
    values[i] = code === 4095 ? NaN : low + step * code;
  }
  return values;
}

