// Runs the verifier away from the page, where files can be read piece by piece. Go's
// wasm_exec.js comes before this. The first message has the program, and each other a request.
let started;

// The program is gzip, in base 85 with the digits from "%" to "z" except "<". See build/pack.go.
function unpack(text) {
  const bytes = new DataView(new ArrayBuffer(text.length / 5 * 4));
  for (let i = 0; i < text.length; i += 5) {
    let word = 0;
    for (let j = i; j < i + 5; j++) {
      const code = text.charCodeAt(j);
      word = word * 85 + code - (code > 60 ? 38 : 37);
    }
    bytes.setUint32(i / 5 * 4, word);
  }
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream('gzip'))).arrayBuffer();
}

async function start(packed) {
  const go = new self.Go();
  const { instance } = await WebAssembly.instantiate(await unpack(packed), go.importObject);
  go.run(instance);
  return instance.exports.mem;
}

function answer({ files, roots, timeRoots, ...settings }) {
  const blobs = [], reader = new FileReaderSync();
  const describe = (name, file) => ({ name, size: file.size, number: blobs.push(file) - 1 });
  const request = {
    ...settings,
    files: files.map(({ name, file }) => describe(name, file)),
    roots: roots.map(file => describe(file.name, file)),
    timeRoots: timeRoots.map(file => describe(file.name, file)),
  };
  const total = blobs.reduce((sum, blob) => sum + blob.size, 0);
  let done = 0, told = performance.now();
  function read(number, offset, length) {
    done += length;
    if (performance.now() - told > 200) {
      told = performance.now();
      postMessage({ share: done / total });
    }
    try {
      return new Uint8Array(reader.readAsArrayBuffer(blobs[number].slice(offset, offset + length)));
    } catch (error) {
      return error.name;
    }
  }
  const reply = self.check(JSON.stringify(request), read);
  if (!reply) throw new Error('it may have run out of memory');
  return JSON.parse(reply);
}

self.onmessage = async ({ data }) => {
  if (data.program) {
    started = start(data.program);
    return;
  }
  try {
    const memory = await started;
    postMessage({ ...answer(data), memory: memory.buffer.byteLength });
  } catch (error) {
    postMessage({ error: `the verifier stopped, and nothing was checked (${error.message})`, stopped: true });
  }
};
