// A path is a string with one character for each byte, since names need not be UTF-8.

export const bytesOf = text => Array.from(new TextEncoder().encode(text), b => String.fromCharCode(b)).join('');
export const textOf = path => new TextDecoder().decode(Uint8Array.from(path, c => c.charCodeAt(0)));
export const pathOf = status => status.path_base64 ? atob(status.path_base64) : bytesOf(status.path);
export const base = path => path.slice(path.lastIndexOf('/') + 1);
export const parent = path => path.includes('/') ? path.slice(0, path.lastIndexOf('/')) : '.';
export const join = (dir, name) => dir === '.' ? name : `${dir}/${name}`;
export const isBundle = name => name.toLowerCase().endsWith('.mops.zip');

const escaped = bytes => String(bytes).replace(/[^\w.-]/g, c => '%' + c.charCodeAt(0).toString(16).padStart(2, '0'));
const unescaped = text => text.replaceAll('+', ' ').replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));

// query encodes bytes, numbers and lists of them, and leaves out what is empty.
export const query = values => Object.entries(values)
  .flatMap(([key, value]) => [value].flat().filter(Boolean).map(v => `${key}=${escaped(v)}`)).join('&');

// parseQuery gives each key's list of values.
export function parseQuery(text) {
  const values = Object.create(null);
  for (const pair of text.split('&')) {
    const [key, value = ''] = pair.split('=');
    values[key] ??= [];
    values[key].push(unescaped(value));
  }
  return values;
}

export const linkTo = (path, more) => '#files?' + query({ path, ...more });
