// Telling from a file's first bytes how it can be shown.

const images = [
  ['image/png', /^.PNG\r\n/s], ['image/jpeg', /^ÿØÿ/], ['image/gif', /^GIF8[79]a/], ['image/webp', /^RIFF.{4}WEBP/s],
  ['image/avif', /^.{4}ftypavi[fs]/s], ['image/bmp', /^BM.{4}\0{4}/s],
];

// mediaType returns the type of a PDF or an image, and otherwise nothing.
export function mediaType(name, bytes) {
  const head = String.fromCharCode(...bytes.subarray(0, 1024));
  if (head.startsWith('%PDF-') || /\.pdf$/i.test(name) && head.includes('%PDF-')) return 'application/pdf';
  if (/\.svg$/i.test(name)) return 'image/svg+xml';
  return images.find(([, start]) => start.test(head))?.[0];
}

// wideEncoding knows UTF-16 by its byte order mark, or by high bytes that are nearly all small,
// as in the alphabets of Europe and the Middle East.
function wideEncoding(bytes) {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  const head = bytes.subarray(0, 1024);
  const small = offset => head.filter((byte, i) => i % 2 === offset && byte < 7).length / (head.length / 2);
  if (small(1) > 0.7 && small(0) < 0.3) return 'utf-16le';
  if (small(0) > 0.7 && small(1) < 0.3) return 'utf-16be';
}

function decodeUTF32(bytes, littleEndian) {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  return Array.from({ length: Math.floor(bytes.length / 4) - 1 }, (_, i) => view.getUint32(4 * i + 4, littleEndian))
    .map(code => String.fromCodePoint(code > 0x10ffff ? 0xfffd : code)).join('');
}

function decode(bytes, cut) {
  const mark = bytes.subarray(0, 4).join(' '), wide = wideEncoding(bytes);
  if (mark === '255 254 0 0' || mark === '0 0 254 255') return decodeUTF32(bytes, bytes[0] > 0);
  const text = new TextDecoder(wide ?? 'utf-8').decode(bytes, { stream: cut }); // which drops half a character at the cut
  const broken = text.match(/\ufffd/g)?.length ?? 0, sound = text.match(/[^\p{ASCII}\ufffd]/gu)?.length ?? 0;
  return wide || broken <= sound ? text : new TextDecoder('windows-1252').decode(bytes);
}

// textIn returns the text in bytes, which may be cut from a longer file, or null if they are not text.
export function textIn(bytes, cut) {
  const text = decode(bytes, cut), controls = text.match(/[^\P{Cc}\s]/gu)?.length ?? 0;
  return text.includes('\0') || controls > 2 + text.length / 20 ? null : text;
}
