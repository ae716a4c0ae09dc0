// The page's camera and controls. page.py writes the data.

const FRAMES_PER_SECOND = 12;
const element = (id) => document.getElementById(id);
const rounded = (number, digits) => String(Number(number.toPrecision(digits)));

function startViewer(data, canvas, context) {
  let painter = new Painter(context, data.palette);
  const shared = { light: data.light, background: rgb(data.background), fade: data.fade, pixel: 1 };
  const [layers, scenery] = [data.layers, data.scenery].map((list) => list.map((each) => new Layer(each, data.center)));
  scenery.forEach((layer, k) => layer.show(data.scenery[k]));
  layers[0].uniforms.minus = rgb(data.minus);

  const home = () => ({ azimuth: data.angle[0], elevation: data.angle[1], zoom: 1, x: 0, y: 0 });
  let eye = home();
  let loaded = null;
  let waiting = false;
  let player = null;

  function redraw() {
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  function draw() {
    waiting = false;
    if (!canvas.clientWidth || !canvas.clientHeight || context.isContextLost()) return;
    const choice = `${element("time").value} ${element("color").value}`;
    if (choice !== loaded) load(data.frames[element("time").value], Number(element("color").value));
    loaded = choice;
    aim(canvas.clientWidth, canvas.clientHeight);
    painter.paint([...layers, ...scenery], shared);
  }

  function load(frame, scale) {
    layers[0].show(frame.layers[0], frame.middle, frame.values[scale]);
    for (let k = 1; k < layers.length; k++) layers[k].show(frame.layers[k]);
    element("clock").textContent = `t = ${rounded(frame.time, 6)} s`;
    const polarity = [data.minus, data.minus, layers[0].color, layers[0].color].map((c, k) => `${c} ${[0, 50, 50, 100][k]}%`);
    const ends = scale < 0 ? ["minus", "plus"] : data.scales[scale].limits.map((limit) => rounded(limit, 3));
    [element("low").textContent, element("high").textContent] = ends;
    element("ramp").style.background = `linear-gradient(to right, ${scale < 0 ? polarity : data.palette.slice(0, -1)})`;
  }

  function aim(width, height) {
    // Surfaces have no triangles' edges for the browser to smooth, so there are at least four samples a pixel.
    const samples = Math.max(window.devicePixelRatio, 2);
    if (canvas.width !== Math.floor(samples * width) || canvas.height !== Math.floor(samples * height)) {
      [canvas.width, canvas.height] = [width, height].map((side) => Math.floor(samples * side));
    }
    const pixel = (2.1 * Math.max(data.half[0] / width, data.half[1] / height)) / eye.zoom;
    const [turn, tilt] = [eye.azimuth, eye.elevation].map((degrees) => (degrees * Math.PI) / 180);
    const { cos, sin } = Math;
    const toward = [cos(tilt) * cos(turn), cos(tilt) * sin(turn), sin(tilt)];
    shared.turn = [[-sin(turn), cos(turn), 0], [-sin(tilt) * cos(turn), -sin(tilt) * sin(turn), cos(tilt)], toward];
    Object.assign(shared, { pixel, shift: [eye.x, eye.y], scale: [width, height].map((side) => 2 / (side * pixel)) });
    const depth = Math.min(data.reach, toward.reduce((sum, part, k) => sum + Math.abs(part) * data.extent[k], 0));
    const cut = Number(element("cut").value);
    shared.front = cut ? depth * (1 - 2 * cut) : 1e30;
    // A thin layer, seen from above, has no far side to fade.
    shared.reach = Math.max(depth, Math.min(data.half[0], data.half[1]) / 2);
    shared.near = depth * (1 - 2 * cut);

    const decade = 10 ** Math.floor(Math.log10(150 * pixel));
    const length = decade * [5, 2, 1].find((step) => step === 1 || step * decade <= 150 * pixel);
    element("ruler").style.width = `${length / pixel}px`;
    element("ruler").textContent = `${rounded(length, 1)} µm`;
    element("angle").textContent = `angle=(${Math.round(eye.azimuth)}, ${Math.round(eye.elevation)})`;
  }

  function zoom(factor, event) {
    // What is under the pointer stays there.
    const box = canvas.getBoundingClientRect();
    const next = Math.min(Math.max(eye.zoom * factor, 0.1), 2000);
    const shrink = shared.pixel * (1 - eye.zoom / next);
    eye.x += (event.clientX - box.left - box.width / 2) * shrink;
    eye.y -= (event.clientY - box.top - box.height / 2) * shrink;
    shared.pixel -= shrink;
    eye.zoom = next;
  }

  const pointers = new Map();
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointermove = (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const other = [...pointers.values()].find((each) => each !== last);
    const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
    pointers.set(event.pointerId, event);
    if (other) {
      const apart = (finger) => Math.hypot(finger.clientX - other.clientX, finger.clientY - other.clientY) + 1;
      zoom(apart(event) / apart(last), other);
    } else if (event.shiftKey || event.buttons > 1) {
      eye.x -= dx * shared.pixel;
      eye.y += dy * shared.pixel;
    } else {
      eye.azimuth = (eye.azimuth - 0.4 * dx) % 360;
      eye.elevation = Math.min(Math.max(eye.elevation + 0.4 * dy, -90), 90);
    }
    redraw();
  };
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.04 : 0.0015)), event);
    redraw();
  }, { passive: false });
  canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
  canvas.addEventListener("webglcontextrestored", () => {
    painter = new Painter(context, data.palette);
    redraw();
  });

  function advance() {
    if (waiting) return; // A slow machine plays slowly rather than skipping frames.
    element("time").value = (Number(element("time").value) + 1) % data.frames.length;
    redraw();
  }

  function play(on) {
    clearInterval(player);
    player = on ? setInterval(advance, 1000 / FRAMES_PER_SECOND) : null;
    element("play").textContent = on ? "Pause" : "Play";
  }

  element("play").onclick = () => play(!player);
  element("time").max = element("time").value = data.frames.length - 1;
  element("time").oninput = () => {
    play(false);
    redraw();
  };
  element("play").disabled = element("time").disabled = data.frames.length < 2;
  element("color").append(new Option("polarity", -1), ...data.scales.map((scale, k) => new Option(scale.label, k)));
  element("color").value = data.scale;
  element("color").onchange = element("cut").oninput = redraw;
  element("reset").onclick = () => {
    eye = home();
    element("cut").value = 0;
    redraw();
  };

  const used = [
    ...layers.filter((_, k) => data.frames.some((frame) => frame.layers[k].shapes)),
    ...scenery.filter((_, k) => data.scenery[k].shapes),
  ];
  for (const layer of used) {
    const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true });
    box.style.accentColor = layer.color;
    box.onchange = () => {
      layer.visible = box.checked;
      redraw();
    };
    element("layers").appendChild(document.createElement("label")).append(box, layer.name);
  }
  new ResizeObserver(redraw).observe(canvas);
}

{
  const data = JSON.parse(element("data").textContent);
  document.body.style.setProperty("--background", data.background);
  document.body.style.setProperty("--ink", data.ink);
  const canvas = document.querySelector("canvas");
  const context = canvas.getContext("webgl2", { alpha: false, antialias: false });
  if (context) startViewer(data, canvas, context);
  else element("failure").hidden = false;
}
