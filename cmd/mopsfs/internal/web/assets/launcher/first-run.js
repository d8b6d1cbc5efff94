// Making an archive, in steps. The answers outlast a reload, and so does the work.
import { button, field, fill, h, named, problem, sentence } from '../ui.js';
import { banner } from '../verdict.js';
import { pathField } from './chooser.js';
import { alternatives, card, facts, form, input, tick } from './forms.js';
import { backupAnswer, backupFields, encryptField, timeAnswer, timeQuestion } from './questions.js';
import { home, onArchive, post, read, shown, visit } from './server.js';

const storageKey = 'first-run';
let secret = {};

// The browser may refuse to store anything. A reload then starts from the first step.
function recall() {
  try {
    return JSON.parse(sessionStorage.getItem(storageKey));
  } catch {
    return null;
  }
}

function keep(answers) {
  try {
    sessionStorage.setItem(storageKey, JSON.stringify(answers && { ...answers, url: answers.url?.includes('@') ? '' : answers.url }));
  } catch { /* see above */ }
}

export const isMaking = () => Boolean(recall()?.started);

const planOf = (a, withBackup) => ({
  adopt: a.kind === 'adopt', folder: btoa((a.kind === 'adopt' ? a.folder : a.parent) ?? ''), name: a.name, owner: a.owner, at_login: a.atLogin,
  time: timeAnswer(a),
  replica: a.copy === 'yes' ? { folder: btoa(a.copyFolder ?? ''), encrypt: a.encrypt } : null,
  backup: withBackup && a.backup === 'yes' ? backupAnswer(a, secret) : null,
});

const steps = [{
  key: 'folder', label: 'Folder', title: 'Where shall your files be kept?',
  fields: a => [
    h('p', 'An archive is a folder. Each file that you save in it is signed and dated, and its old versions are kept.'),
    alternatives(a, 'kind', {
      new: ['Make a new archive', 'It starts empty.', field('Name', input(a, 'name', { required: true })), pathField('Make it in', a, 'parent')],
      adopt: ['Protect a folder that I have', 'Its files keep their names and places. This also adds an archive that was made before.',
        pathField('Folder to protect', a, 'folder')],
    })],
}, {
  key: 'owner', label: 'Name', title: 'In whose name are the files signed?',
  fields: (a, known) => [
    field('Your name, or that of your office', input(a, 'owner', { required: true, maxLength: 64, autocomplete: 'name' })),
    h('p.soft', 'Whoever checks one of your files sees this name as its signer.', known.owner && ' It holds for all your archives from now on.')],
}, {
  key: 'time', label: 'Dates', title: 'Who shall vouch for the dates?',
  fields: (a, known) => [timeQuestion(a, known.authorities), h('p.soft', 'An authority that you choose is tried when you press Next.')],
}, {
  key: 'replica', label: 'Second copy', title: 'Do you want a second copy?',
  fields: a => alternatives(a, 'copy', {
    yes: ['Keep a second copy', 'It follows by itself, and brings the archive back if its disk fails. Put it on another disk.',
      pathField('Folder for the copy', a, 'copyFolder'), encryptField(a)],
    no: ['Not now', 'You can add one later, also in a storage service.'],
  }),
}, {
  key: 'backup', label: 'Key backup', title: 'Where shall your keys be backed up?',
  fields: a => alternatives(a, 'backup', {
    yes: ['Save a key backup', 'You need it to go on with the archive on another computer. A USB stick is a good place.', backupFields(a, secret)],
    no: ['Not now', 'If this computer is lost before you make one, your keys are lost with it.'],
  }),
}, {
  key: 'ready', label: 'Ready', title: 'Is this right?',
  fields: a => [
    facts([
      ['Archive', shown(atob(a.placed.dir))], ['Signed by', named(a.owner)],
      ['Dates from', { public: a.which === 'public' ? 'A public authority' : a.which, url: named(a.url?.replace(/\/\/.*@/, '//') ?? ''), none: 'This computer alone' }[a.time]],
      ['Second copy', a.copy === 'yes' ? ['In ', shown(a.copyFolder), a.encrypt && ', encrypted'] : 'None'],
      ['Key backup', a.backup === 'yes' ? ['In ', shown(a.backupFolder)] : 'None'],
    ]),
    a.placed.replica_on_same_disk && h('p.note.wait', 'The second copy is on the same disk as the archive, and would be lost with it.'),
    h('p.note.plain',
      a.placed.origin === 'folder' && 'Close the files that you have open in the folder. It is renamed, and the archive takes its place, with the same files. ',
      'Behind the archive, its files and proofs lie in ', shown(atob(a.placed.store)), '. Never change or remove that folder.'),
    tick('Mount it whenever I log in', a, 'atLogin')],
}];

export async function firstRun({ main, signal }) {
  const [keys, trust] = await Promise.all([read('keys'), read('trust')]);
  signal.throwIfAborted();
  const known = { owner: keys.owner, authorities: trust.authorities };
  const answers = recall() ?? { step: 0, kind: 'new', name: 'Archive', parent: home, owner: keys.owner, copy: 'yes', backup: 'yes', atLogin: true };
  const title = h('h1', 'Set up an archive'), body = h('div.stack.first-run', { onchange: () => keep(answers), oninput: () => keep(answers) });

  function show(at, failure) {
    // The passphrase does not outlast a reload, so it is asked for again.
    const lacksPassphrase = steps[at].key === 'ready' && answers.backup === 'yes' && !secret.passphrase;
    answers.step = lacksPassphrase ? at - 1 : at;
    keep(answers);
    const step = steps[answers.step], isLast = step === steps.at(-1);
    fill(body,
      h('ol.steps', steps.map(s => h('li', { ariaCurrent: s === step ? 'step' : null }, h('span', s.label)))),
      failure && problem(failure),
      card(step.title, form(isLast ? 'Make the archive' : 'Next', isLast ? make : next, step.fields(answers, known),
        answers.step > 0 && button('Back', () => show(answers.step - 1)))));
    Object.assign(body.querySelector('h2'), { tabIndex: -1 }).focus({ preventScroll: true });
  }

  async function next() {
    const at = answers.step, { key } = steps[at];
    answers.placed = await post('check', { ...planOf(answers, key === 'backup'), step: key });
    if (answers.step === at) show(at + 1);
  }

  async function make() {
    const plan = planOf(answers, true);
    keep({ ...answers, started: true }); // first, since the page may be gone before the answer comes
    await post('make', plan).catch(error => {
      keep(answers);
      throw error;
    });
    await follow();
  }

  async function follow() {
    const doing = h('p');
    fill(body, banner('plain', 'Making the archive', doing, h('progress', { ariaLabel: 'Progress' })));
    let state;
    try {
      for (state = await read('making'); state.doing && !signal.aborted; state = await read('making')) {
        doing.textContent = sentence(state.doing);
        await new Promise(resolve => setTimeout(resolve, 200));
      }
    } catch {
      return fill(body, problem(new Error('mopsfs has stopped. Start it again from the menu, and it takes this up. No file is lost')));
    }
    if (signal.aborted) return;
    answers.started = false;
    if (!state.archive) return show(answers.step, state.error && new Error(`no archive was made: ${state.error}`));
    keep(null);
    secret = {};
    fill(body, finished(state));
  }

  fill(main, title, body);
  if (answers.started) await follow();
  else show(answers.step);
}

function finished({ archive: id, dir, backup, lacks }) {
  const trouble = h('div'), failed = error => fill(trouble, problem(error));
  return banner(lacks ? 'wait' : 'good', lacks ? 'The archive is made, but not all is done' : 'Your archive is ready',
    h('p', 'Save files in ', h('strong', shown(atob(dir))), ' as in any folder. Each is protected a few seconds later.'),
    backup && h('p', 'Your key backup is ', shown(atob(backup)), '. Keep it away from this computer.'),
    lacks?.map(lack => h('p.note.bad', sentence(lack))),
    lacks && h('p.soft', 'The list of your archives has a button for what is missing.'),
    trouble,
    h('div.row', button('Open folder', () => onArchive({ id }, 'open').catch(failed), 'button.primary'),
      button('Browse files', () => visit({ id }, 'files').catch(failed)), button('See my archives', () => location.assign('#archives'))));
}
