// The answer to a check, put to someone who has never seen mopsfs.
import { signaturesCard, signaturesHeadline } from './signatures.js';
import { button, count, h, named, primary, sentence } from './ui.js';
import { badge, banner, checked, facts, fingerprint, instant, meaning, worstFirst } from './verdict.js';

const shownAtOnce = 200;
const isDocument = status => (status.kind ?? 'file') === 'file';
const isChanged = status => meaning(status).rank > 2;

export function outcome(answer, { buttons, confirmed, confirm, fromFolder }) {
  const { statuses, notes = [] } = answer;
  // A status that judges a document's signatures as of their archiving knows more than the document alone tells.
  const signed = (answer.signed ?? []).filter(d => !statuses.some(s => s.path === d.path && s.signatures?.length));
  const advice = !statuses.length && !signed.length && lacking(answer);
  if (advice) return h('p.note.wait', advice);
  const untrusted = [...statuses, ...signed].some(s => s.state === 'untrusted' && s.intact);
  const offers = untrusted ? answer.offers ?? [] : [];
  // A container that has only signatures is a signed document, and has no other evidence to speak of.
  const bySignatures = signed.length && !notes.length && statuses.every(s => !s.attestations && !isChanged(s) && signed.some(d => liesIn(s, d)));
  const [tone, headline, ...summary] = bySignatures ? signaturesHeadline(signed) : summarise(statuses, signed, notes);
  const evidence = statuses.length && listOf(worstFirst(statuses)), signatures = signed.length && signaturesCard(signed);
  return [
    banner(tone, headline, summary,
      notes.map(note => h('p.note.bad', named(note))),
      fromFolder && statuses.some(isChanged) &&
        h('p.soft', 'A browser cannot see the links and empty folders in a folder. If you have the ZIP file, check that too.'),
      untrusted && !offers.length && h('p.soft', 'If you rely on the issuer, get their roots and add them under “Whom and what to trust”.'),
      confirmed.length && h('p.soft', 'For this check you trust ', confirmed.map((root, i) => [i && ', ', fingerprint(root.id)]), '.'),
      checked(answer.checked), confirmed.length ? extended(buttons, button('Stop trusting', () => confirm([]))) : buttons),
    offers.map(offer => offerCard(offer, () => confirm([...confirmed, ...offer.roots]))),
    bySignatures ? [signatures, evidence] : [evidence, signatures],
  ];
}

const liesIn = (status, container) => status.path === container.path || ['/', '\\'].some(slash => status.path.startsWith(container.path + slash));

function extended(element, more) {
  element.append(more);
  return element;
}

// lacking says what to add, if the files are not yet enough to check anything.
function lacking({ kinds = {}, notes = [] }) {
  const given = new Set(Object.values(kinds));
  if (!notes.every(note => note.includes('cannot be checked without its'))) return '';
  if (given.has('record') && given.has('document')) return '';
  if (given.has('record')) return 'Now add the document that this record proves.';
  if (given.has('document')) return 'This is no bundle, and has no signature of its own. Now add its record, which may end in .mops.er.xml, .ers or .tsr.';
  return 'These are certificates. Now add the bundle, or the document and its record.';
}

// summarise returns the tone, the headline, and the paragraphs below that.
function summarise(statuses, signed, notes) {
  const documents = statuses.filter(isDocument), good = documents.filter(s => s.state === 'protected');
  const worst = worstFirst(statuses)[0], badlySigned = signed.some(d => meaning(d).rank > 1);
  const tally = [
    documents.length && h('p', `${good.length.toLocaleString('en')} of ${count(documents.length, 'document')} protected.`,
      good.some(s => s.trust !== 'independent') && ' Not every date is independent: those that are not could have been backdated.'),
    badlySigned && h('p', 'Not all of the documents’ own signatures hold: see below.'),
  ];
  if ([...statuses, ...signed].some(isChanged)) return ['bad', 'Something was changed or is missing', tally];
  if (notes.length || !worst) return ['bad', 'Something could not be checked', tally];
  if (worst.state === 'protected' && signed.some(d => d.state !== 'protected' && !statuses.some(s => s.path === d.path))) {
    return ['wait', 'Not everything is protected', tally];
  }
  if (worst.state === 'protected') return [badlySigned ? 'wait' : 'good', 'Everything is protected', tally];
  if (worst.state === 'pending') return ['wait', good.length ? 'Not everything has a timestamp yet' : 'Signed, with no timestamp yet', tally];
  return withoutSender(statuses, documents) ?? ['bad', 'The proof cannot be relied on', tally];
}

// withoutSender leads with what is proved of documents whose sender is unknown.
function withoutSender(statuses, documents) {
  if (!documents.length || !statuses.every(s => s.state === 'protected' || s.state === 'untrusted' && s.intact)) return null;
  const dates = documents.map(s => s.state === 'protected' ? { since: s.independent_since } : s.existed ?? {});
  if (!dates.every(date => date.since)) {
    return statuses.some(s => s.claimed_roots) ? ['bad', 'The sender is unknown, so the proof cannot be relied on yet',
      h('p', 'The documents match their evidence, but anyone can make evidence. No authority that you trust has dated all of them.')] : null;
  }
  const latest = dates.reduce((a, b) => Date.parse(b.since) > Date.parse(a.since) ? b : a);
  const by = dates.every(date => date.attester && date.attester === latest.attester) ? named(latest.attester) : 'timestamp authorities that you trust';
  return ['wait', `Existed unchanged since ${instant(latest.since)}`,
    h('p', 'This is proved by ', by, ` for ${documents.length === 1 ? 'the document' : `all ${count(documents.length, 'document')}`}, whoever sent the files.`),
    h('p', h('strong', 'The rest is not proved, since the sender is unknown:'), ' who signed, what the files were called, and that none was left out.')];
}

// offerCard shows every root that its button would trust.
function offerCard({ from, roots }, trust) {
  const several = roots.length > 1;
  return h('section.card.offer', h('h2', 'Is this the sender?'),
    h('p', `Have the sender read you ${several ? 'these fingerprints' : 'this fingerprint'}, by telephone for instance, and not by the way the files came. They find ${several ? 'them' : 'it'} on their Trust page, or with “mopsfs trust list”.`),
    h('ul.list', roots.map(root => h('li.stack', h('span.figure', fingerprint(root.id)),
      h('span.soft', !root.signs && 'The root of their timestamps. ', 'It calls itself ', named(root.name), '. Anyone can use any name.')))),
    h('div.row', primary(several ? 'They all match: trust this sender' : 'It matches: trust this sender', trust)),
    h('p.soft', 'This is the sender’s own claim, from ', named(from), '. Trusting it holds for this check only, and makes no date independent.'));
}

function listOf(statuses) {
  const list = h('ul.list.statuses'), more = button('Show more', extend);
  function extend() {
    list.append(...statuses.slice(list.children.length, list.children.length + shownAtOnce).map(row));
    more.hidden = list.children.length === statuses.length;
  }
  extend();
  return h('section.card', list, more);
}

function row(status) {
  const table = facts(status), { existed } = status;
  return h('li.stack', h('div.row.spread', h('strong', named(status.path)), badge(status)),
    status.state === 'protected' && status.kind !== 'directory' && h('p', `Unchanged since ${instant(status.since)}.`),
    existed && isDocument(status) && h('p', `Existed unchanged since ${instant(existed.since)}`, existed.attester && [', by ', named(existed.attester)], '.'),
    status.reason && h('p', named(sentence(status.reason))), (status.kind !== 'directory' || status.signers) && table.children.length && table);
}
