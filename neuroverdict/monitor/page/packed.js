// The inverse of `pack` in panels.py.

const MISSING = 0xffff;

/** Rows of numbers, with NaN where there is none. */
export function unpack({ low, step, columns, codes }) {
  const bytes = atob(codes);
  const values = new Float32Array(bytes.length / 2);
  for (let i = 0; i < values.length; i++) {
    const code = bytes.charCodeAt(2 * i) | (bytes.charCodeAt(2 * i + 1) << 8);
    values[i] = code === MISSING ? NaN : low + code * step;
  }
  const rows = [];
  for (let i = 0; i < values.length; i += columns) rows.push(values.subarray(i, i + columns));
  return rows;
}
