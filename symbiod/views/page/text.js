// Numbers as text, and the few ways in which the page is written to. Names only ever become text.

const byId = (id) => document.getElementById(id);
const digits = (value) => String(Number(value.toPrecision(3)));

function rateText(bps) {
  const power = Math.max(0, Math.min(4, Math.floor(Math.log10(bps / 0.9995 || 1) / 3)));
  return `${digits(bps / 1000 ** power)} ${["", "k", "M", "G", "T"][power]}bit/s`;
}
const delayText = (seconds) => `${digits(seconds * 1000)} ms`;
const lossText = (share) => `${digits(share * 100)}%`;
const countText = (number) => number.toLocaleString("en");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// Cleared, and sharp on any screen.
function freshPen(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}
