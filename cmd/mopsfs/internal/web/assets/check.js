// Taking files to verify. The app's Verify page and the page that stands alone are both made of this.
import { outcome } from './outcome.js';
import { button, dropZone, field, fill, h, job, meter, named, problem } from './ui.js';
import { banner } from './verdict.js';

const kindNames = {
  bundle: 'Bundle', unpacked: 'Unzipped bundle', container: 'ASiC container', record: 'Record', roots: 'Certificates', document: 'Document', folder: 'Folder',
};
const idsOf = roots => roots.map(root => root.id);
const topOf = item => item.name.split('/')[0];

// checkFiles returns the parts of the page. It is given:
//   run(request, progress), which resolves to an answer as package verify gives it;
//   save(data, name), and print(html) if the page can;
//   opened, the names of files that run has already; and settings of its own, which run reads.
export function checkFiles({ run, save, print, opened = [], settings, signal }) {
  let files = opened.map(name => ({ name })), confirmed = [], running;
  const list = h('div'), result = h('div.stack', { id: 'result' });
  const roots = h('input', { type: 'file', name: 'roots', multiple: true }), timeRoots = h('input', { type: 'file', name: 'time-roots', multiple: true });
  const request = report => ({
    files, report, roots: [...roots.files], timeRoots: [...timeRoots.files],
    confirmed: { signing: idsOf(confirmed.filter(root => root.signs)), timestamps: idsOf(confirmed.filter(root => !root.signs)) },
  });

  const withReport = (use, words) => () => job('Report', async progress => {
    use((await run(request(true), progress)).report);
    return `It was checked again, and ${words}.`;
  });
  const buttons = ({ statuses }) => h('div.row',
    statuses.length && [
      print && button('Print a report', withReport(print, 'the report is ready to print')),
      button('Save a report', withReport(html => save(html, 'report.html'), 'your browser is saving the report')),
    ],
    button('Check again', update));

  function confirm(offered) {
    confirmed = offered;
    update();
  }

  // Any change takes the old verdicts away at once.
  async function update() {
    running?.abort();
    running = new AbortController();
    const mine = running, progress = meter();
    showList({});
    if (!files.length) return fill(result);
    fill(result, banner('plain', 'Verifying', progress.element));
    try {
      const answer = await run(request(false), { ...progress, signal: AbortSignal.any([signal, mine.signal]) });
      if (mine !== running) return;
      showList(answer.kinds ?? {});
      fill(result, outcome(answer, { buttons: buttons(answer), confirmed, confirm, fromFolder: files.some(item => item.name.includes('/')) }));
    } catch (error) {
      if (mine === running) fill(result, problem(error));
    }
  }

  function showList(kinds) {
    const rows = [...new Set(files.map(topOf))].map(name => h('li.row.spread', named(name), h('span.row',
      h('span.soft', Object.hasOwn(kinds, name) && kindNames[kinds[name]]),
      button('Remove', () => choose(files.filter(item => topOf(item) !== name))))));
    fill(list, rows.length && h('section.card', h('ul.list', rows), rows.length > 1 && h('div.row', button('Start again', () => choose([])))));
  }

  function choose(items) {
    files = items;
    if (!files.length) confirmed = [];
    update();
  }

  function add(items) {
    const replaced = new Set(items.map(topOf));
    choose([...files.filter(old => !replaced.has(topOf(old))), ...items]);
  }

  const folder = h('input', { type: 'file', name: 'folder', webkitdirectory: true, hidden: true });
  folder.onchange = () => {
    add([...folder.files].map(file => ({ file, name: file.webkitRelativePath || file.name })));
    folder.value = '';
  };
  const zone = dropZone('Drop a bundle here, a signed document, or a document and its record', add, signal);
  zone.classList.add('large');
  zone.append(button('Choose a folder', () => folder.click()), folder);
  update();
  return [
    h('p.soft', 'See who signed a document, and since when it is unchanged. A bundle may have been renamed or unzipped, or be an ASiC container. A record may be from mopsfs, or follow RFC 4998, 6283 or 3161.'),
    zone, list, result,
    h('details.card', { onchange: update }, h('summary', 'Whom and what to trust'),
      h('div.columns',
        h('div.stack', field('Trusted roots, for this check only', roots),
          h('p.soft', 'Get them from the sender by another way than the documents.'),
          field('Roots for time, for this check only', timeRoots),
          h('p.soft', 'Their dates count as independent. Choose timestamp authorities yourself, never on the sender’s word.')),
        h('div.stack', settings))),
  ];
}
