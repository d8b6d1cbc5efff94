// Signing documents with a key of one's own.
import { attach, fetchBlob, saveBlob } from './api.js';
import { button, choice, dropZone, field, fill, h, meter, named, problem, select, size } from './ui.js';

const base64 = async file => btoa(Array.from(new Uint8Array(await file.arrayBuffer()), b => String.fromCharCode(b)).join(''));

const suffixes = { cms: '.mops.zip', xades: '.asice' };

export function sign({ main, signal }) {
  let documents = [];
  const key = h('input', { type: 'file', name: 'key', accept: '.p12,.pfx', required: true });
  const password = h('input', { type: 'password', name: 'password', autocomplete: 'off' });
  const format = select('format', { cms: 'A mopsfs bundle (.mops.zip)', xades: 'XAdES in an ASiC-E container (.asice), for other programs too' });
  const together = h('input', { type: 'checkbox', name: 'together' });
  const list = h('ul.list'), result = h('div', { ariaLive: 'polite' }), submit = h('button.primary', 'Sign');

  function choose(files) {
    documents = files;
    submit.disabled = !files.length;
    fill(list, files.map(file => h('li.row.spread', h('span.row', named(file.name), h('span.soft', size(file.size))),
      button('Remove', () => choose(documents.filter(other => other !== file))))));
  }

  async function bundle(files, progress) {
    const data = new FormData(), name = `${files.length > 1 ? 'documents' : files[0].name}${suffixes[format.value]}`;
    if (key.files[0].size > 2e6) throw new Error('that file is too large to be a key');
    data.set('key', await base64(key.files[0]));
    data.set('format', format.value);
    data.set('password', password.value);
    for (const file of files) attach(data, 'document', file);
    progress.say(name);
    const blob = await fetchBlob('sign', data, { signal, sent: progress.sent });
    return h('li.row.spread', named(name), button('Save', () => saveBlob(blob, name), 'button.primary'));
  }

  async function onsubmit(event) {
    event.preventDefault();
    const progress = meter(), bundles = h('ul.list');
    fill(result, h('section.card', h('h2', format.value === 'xades' ? 'Your containers' : 'Your bundles'), bundles, progress.element));
    submit.disabled = true;
    try {
      for (const files of together.checked ? [documents] : documents.map(file => [file])) bundles.append(await bundle(files, progress));
      progress.element.replaceWith(h('p.soft', 'They are signed, and have no timestamp yet. They get one when they are added to an archive.'));
    } catch (error) {
      progress.element.replaceWith(problem(error));
    }
    submit.disabled = !documents.length;
    result.scrollIntoView({ block: 'nearest' });
  }

  fill(main, h('h1', 'Sign'), h('p.soft', 'Put your signature on documents, and get bundles to send to whoever keeps the archive.'),
    h('form.stack', { onsubmit },
      h('section.card', h('h2', 'Your key'), h('div.columns', field('Key file (.p12 or .pfx)', key), field('Its password', password)),
        h('p.soft', 'They go to the mopsfs that serves this page, which keeps neither.')),
      h('section.card', h('h2', 'Documents'),
        dropZone('Drop documents here', items => choose([...documents, ...items.map(item => item.file)]), signal), list,
        field('Format', format),
        h('div.row.spread', choice('Put them all in one bundle', together), submit))),
    result);
  choose([]);
}
