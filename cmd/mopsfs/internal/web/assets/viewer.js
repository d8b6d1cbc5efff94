// The inside of a preview's frame. It shows the one thing that the page sends, and never
// as markup: HTML arrives as text, and an SVG in an img element runs no script.

function elementFor({ text, type, bytes }) {
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  if (!type) return make('pre', { textContent: text });
  const src = URL.createObjectURL(new Blob([bytes], { type }));
  if (type === 'application/pdf' && navigator.pdfViewerEnabled) return make('iframe', { src: `${src}#navpanes=0&view=FitH`, title: 'PDF' });
  const excuse = make('p', { textContent: 'This browser cannot show it here. Download it to see it.' });
  if (type === 'application/pdf') return excuse;
  return make('img', { src, alt: 'The image', onerror: event => event.target.replaceWith(excuse) });
}

addEventListener('message', ({ source, data }) => {
  if (source !== parent) return;
  const element = elementFor(data);
  document.body.replaceChildren(element);
  if (element instanceof HTMLIFrameElement) return; // a PDF takes all the room that there is
  const tellHeight = () => {
    const { width, height } = document.body.getBoundingClientRect();
    if (width > 100) parent.postMessage(Math.ceil(height), '*'); // else the frame is not laid out yet
  };
  new ResizeObserver(tellHeight).observe(document.body);
  element.onload = tellHeight; // the observer sleeps while the frame is out of sight
  tellHeight();
});
