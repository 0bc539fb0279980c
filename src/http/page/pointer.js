// Tells a click on the chart from a drag across it, with a mouse or a finger.

const LEAST_DRAG_PIXELS = 6;

/** `band` shows the drag. The handlers get places on the x axis. */
export function followPointer(chart, band, { onClick, onDrag }) {
  let press = null;
  const inPlot = (x) => Math.min(Math.max(x, press.plot.left), press.plot.right);
  const onAxis = (x) => {
    const { plot, range: [start, end] } = press;
    return start + ((x - plot.left) / plot.width) * (end - start);
  };
  const ends = (event) => [press.x, inPlot(event.clientX)].sort((a, b) => a - b);
  const release = () => {
    press = null;
    band.hidden = true;
  };

  chart.addEventListener("pointerdown", (event) => {
    const plot = chart.querySelector(".nsewdrag")?.getBoundingClientRect();
    const x = event.clientX;
    if (event.button !== 0 || !(plot?.left <= x && x <= plot.right)) return;
    // The axis may move on during a drag, which goes by the bars that were seen at its start.
    press = { x, plot, range: [...chart.layout.xaxis.range] };
  });
  addEventListener("pointermove", (event) => {
    if (!press) return;
    const [left, right] = ends(event);
    band.hidden = right - left < LEAST_DRAG_PIXELS;
    band.style.left = `${left - chart.getBoundingClientRect().left}px`;
    band.style.width = `${right - left}px`;
  });
  addEventListener("pointerup", (event) => {
    if (!press) return;
    const [left, right] = ends(event);
    if (right - left < LEAST_DRAG_PIXELS) onClick(onAxis(press.x));
    else onDrag(onAxis(left), onAxis(right));
    release();
  });
  addEventListener("pointercancel", release);
}
