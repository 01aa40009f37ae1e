// The network. Each way of a cable is the half that starts at its source.

const RAMP = [[180, 189, 201], [227, 181, 5], [238, 116, 32], [196, 22, 28]];
const SHADES = 12;
const MOST_LABELS = 80;

function shadeColour(shade) {
  const along = (shade / SHADES) * (RAMP.length - 1);
  const low = Math.min(Math.floor(along), RAMP.length - 2);
  return `rgb(${RAMP[low].map((part, i) => part + (RAMP[low + 1][i] - part) * (along - low))})`;
}

class NetworkMap {
  constructor(canvas, onChoose) {
    Object.assign(this, { canvas, zoom: 1, pan: [0, 0], dragged: 0 });
    canvas.onwheel = (event) => this.zoomAt(event);
    canvas.onpointerdown = () => (this.dragged = 0);
    canvas.onpointermove = (event) => (event.buttons ? this.drag(event) : this.describe(event));
    canvas.ondblclick = () => Object.assign(this, { zoom: 1, pan: [0, 0] }).draw();
    canvas.onclick = (event) => {
      const link = this.linkAt(event);
      const pipe = this.scene.pipes.findIndex((each) => !each.retired && each.links.includes(link));
      if (pipe >= 0 && this.dragged < 4) onChoose(pipe);
    };
  }

  show(scene, loads, chosen) {
    if (scene !== this.scene) {
      const ranks = scene.nodes.map((node) => (node.agent === null ? 0 : 1e6));
      for (const [source] of scene.links) ranks[source]++;
      this.byRank = [...ranks.keys()].sort((a, b) => ranks[b] - ranks[a]);
      this.extent = ["x", "y"].map((axis) => Math.max(...scene.nodes.map((node) => node[axis])));
    }
    Object.assign(this, { scene, loads, chosen }).draw();
  }

  draw() {
    const { pen, width, height } = freshPen(this.canvas);
    const { scene, extent: [wide, tall] } = this;
    const fit = Math.min((width - 110) / (wide || 1e-9), (height - 50) / (tall || 1e-9)) * this.zoom;
    this.points = scene.nodes.map(({ x, y }) => [
      width / 2 + (x - wide / 2) * fit + this.pan[0],
      height / 2 - (y - tall / 2) * fit + this.pan[1],
    ]);
    const size = Math.max(0.3, Math.min(1, (this.zoom * 8) / Math.sqrt(scene.nodes.length)));
    const shades = Array.from({ length: SHADES + 1 }, () => []);
    const down = [];
    scene.links.forEach((_, link) => {
      const load = this.loads[link] ?? 0;
      (load < 0 ? down : shades[Math.round((load * SHADES) / 100)]).push(link);
    });
    // The idle links of a large network would bury the real paths.
    const real = new Set(scene.pipes.flatMap((pipe) => pipe.links));
    this.stroke(pen, shades[0].filter((link) => !real.has(link)), shadeColour(0), 2.2 * size, 0.5);
    shades[0] = shades[0].filter((link) => real.has(link));
    pen.lineCap = "round";
    this.stroke(pen, real, "#d3e4fd", 4 + 9 * size, 1);
    this.stroke(pen, scene.pipes[this.chosen]?.links ?? [], "#9cc3fb", 5 + 8 * size, 1);
    pen.lineCap = "butt";
    shades.forEach((links, shade) =>
      this.stroke(pen, links, shadeColour(shade), (2.2 + Math.sqrt(shade)) * size, 0.5));
    pen.setLineDash([4, 4]);
    this.stroke(pen, down, "#1c2430", 1.5, 0.5);
    pen.setLineDash([]);
    this.drawNodes(pen, size);
    this.drawLabels(pen, width, height);
  }

  segment(link, share) {
    const [[x, y], [farX, farY]] = this.scene.links[link].map((node) => this.points[node]);
    return [x, y, x + (farX - x) * share, y + (farY - y) * share];
  }

  stroke(pen, links, colour, lineWidth, share) {
    Object.assign(pen, { strokeStyle: colour, lineWidth }).beginPath();
    for (const link of links) {
      const [x, y, endX, endY] = this.segment(link, share);
      pen.moveTo(x, y);
      pen.lineTo(endX, endY);
    }
    pen.stroke();
  }

  drawNodes(pen, size) {
    Object.assign(pen, { fillStyle: "#4a5565" }).beginPath();
    for (const [x, y] of this.points) {
      pen.moveTo(x, y);
      pen.arc(x, y, 4 * size, 0, 7);
    }
    pen.fill();
    pen.fillStyle = "#1668dc";
    const half = 3 + 3 * size;
    this.points.forEach(([x, y], node) => {
      if (this.scene.nodes[node].agent !== null) pen.fillRect(x - half, y - half, 2 * half, 2 * half);
    });
  }

  // Hosts first, then the best connected, wherever there is room.
  drawLabels(pen, width, height) {
    const taken = [];
    const isVisible = ([x, y]) => x > 0 && x < width && y > 0 && y < height;
    const visible = this.byRank.filter((node) => isVisible(this.points[node]));
    Object.assign(pen, { textAlign: "center", strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
    for (const node of visible.slice(0, visible.length > 4 * MOST_LABELS ? 12 : MOST_LABELS)) {
      const { name, agent } = this.scene.nodes[node];
      const text = name.length > 24 ? `${name.slice(0, 23)}…` : name;
      const half = pen.measureText(text).width / 2 + 2;
      const x = Math.max(half, Math.min(width - half, this.points[node][0]));
      const y = [-15, 16].map((offset) => this.points[node][1] + offset).find((y) =>
        taken.every((box) => Math.abs(box.x - x) > box.half + half || Math.abs(box.y - y) > 13));
      if (y === undefined) continue;
      taken.push({ x, y, half });
      pen.fillStyle = agent === null ? "#1c2430" : "#1668dc";
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    }
  }

  linkAt({ offsetX, offsetY }) {
    let nearest = -1, least = 8;
    this.scene.links.forEach((_, link) => {
      const [x, y, endX, endY] = this.segment(link, 0.5);
      const [alongX, alongY, toX, toY] = [endX - x, endY - y, offsetX - x, offsetY - y];
      const share = Math.max(0, Math.min(1, (toX * alongX + toY * alongY) / (alongX ** 2 + alongY ** 2)));
      const distance = Math.hypot(toX - share * alongX, toY - share * alongY);
      if (distance < least) [nearest, least] = [link, distance];
    });
    return nearest;
  }

  describe(event) {
    const link = this.linkAt(event);
    const names = this.scene.links[link]?.map((node) => this.scene.nodes[node].name);
    const load = this.loads[link] ?? 0;
    byId("hover").textContent = names ? `${names.join(" → ")}: ${load < 0 ? "down" : `${load}%`}` : "";
  }

  drag({ movementX, movementY }) {
    this.dragged += Math.hypot(movementX, movementY);
    this.pan = [this.pan[0] + movementX, this.pan[1] + movementY];
    this.draw();
  }

  zoomAt(event) {
    event.preventDefault();
    const zoom = Math.max(1, Math.min(200, this.zoom * Math.exp(-event.deltaY / 400)));
    const at = [event.offsetX - this.canvas.clientWidth / 2, event.offsetY - this.canvas.clientHeight / 2];
    this.pan = this.pan.map((shift, axis) => at[axis] - ((at[axis] - shift) * zoom) / this.zoom);
    this.zoom = zoom;
    this.draw();
  }
}
