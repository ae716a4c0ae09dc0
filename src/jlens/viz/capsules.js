"use strict";
// A layer of capsules in WebGL 2. Each is a rectangle that faces the camera, and the fragment
// shader finds its surface as raster.py does. That is two triangles a filament, however close the camera.

const VERTEX_SHADER = `#version 300 es
  layout(location = 0) in vec3 start;
  layout(location = 1) in vec3 end;
  layout(location = 2) in float thickness;
  layout(location = 3) in float middle;
  layout(location = 4) in float value;
  uniform mat3 turn;
  uniform vec2 shift, scale;
  uniform vec3 low, size, color, minus;
  uniform float thickest, pixel;
  uniform bool mapped;
  uniform sampler2D palette;
  out vec2 place, heading;
  out vec4 shape;
  out vec3 firstColor, secondColor;
  out float turnover, wire;

  void main() {
    vec2 position = vec2(gl_VertexID & 1, gl_VertexID >> 1) * 2.0 - 1.0;
    vec3 a = (low + size * start) * turn;
    vec3 axis = (size * (end - start)) * turn;
    float radius = max(thickness * thickest, 0.5 * pixel), span = length(axis.xy);
    heading = span > 1e-3 * pixel ? axis.xy / span : vec2(1.0, 0.0);
    span = max(span, 1e-3 * pixel);
    place = vec2(position.x < 0.0 ? -radius : span + radius, position.y * radius);
    shape = vec4(span, a.z, axis.z, radius);
    secondColor = mapped ? texelFetch(palette, ivec2(255.0 * value + 0.5, 0), 0).rgb : color;
    firstColor = mapped ? secondColor : minus;
    turnover = middle < 1.0 ? middle : 2.0;
    wire = thickness > 0.0 ? 0.0 : 1.0;
    vec2 corner = a.xy + place.x * heading + place.y * vec2(-heading.y, heading.x);
    gl_Position = vec4((corner - shift) * scale, 0.0, 1.0);
  }`;

const FRAGMENT_SHADER = `#version 300 es
  precision highp float;
  out vec4 fragment;
  uniform vec3 light, background;
  uniform float reach, fade, front, near;
  uniform bool behind;
  in vec2 place, heading;
  in vec4 shape;
  in vec3 firstColor, secondColor;
  in float turnover, wire;

  void main() {
    float span = shape.x, rise = shape.z, radius = shape.w;
    float chord = radius * radius - place.y * place.y;
    float center = clamp(place.x + rise / length(vec2(span, rise)) * sqrt(max(chord, 0.0)), 0.0, span);
    float offset = place.x - center, square = chord - offset * offset;
    float depth = shape.y + rise * center / span + sqrt(max(square, 0.0));
    if (square < 0.0 || (depth > front && wire < 0.5)) discard;
    if (behind) depth = -100.0 * reach;
    vec3 normal = vec3(offset * heading + place.y * vec2(-heading.y, heading.x), sqrt(square)) / radius;
    float lit = max(dot(normal, light), 0.0);
    vec3 color = center / span >= turnover ? secondColor : firstColor;
    color = wire > 0.5 ? 0.8 * color : color * (0.36 + 0.68 * lit) + 0.2 * pow(lit, 24.0);
    float far = clamp((near - depth) / (2.0 * reach), 0.0, 1.0);
    fragment = vec4(mix(min(color, 1.0), background, fade * far), 1.0);
    gl_FragDepth = 0.5 - 0.5 * depth / (abs(depth) + reach);
  }`;

function bytes(text) {
  const binary = atob(text);
  const array = new Uint8Array(binary.length);
  for (let k = 0; k < array.length; k++) array[k] = binary.charCodeAt(k);
  return array;
}

const channels = (hex) => [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16));
const rgb = (hex) => channels(hex).map((part) => part / 255);

// All that lives in the graphics card. A context that was lost and restored needs a new one.
class Painter {
  constructor(gl, palette) {
    const program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      if (!gl.getShaderParameter(shader, gl.COMPILE_STATUS)) console.error(gl.getShaderInfoLog(shader));
      gl.attachShader(program, shader);
    }
    gl.linkProgram(program);
    gl.useProgram(program);
    gl.enable(gl.DEPTH_TEST);
    gl.depthFunc(gl.LEQUAL);
    gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGB, 256, 1, 0, gl.RGB, gl.UNSIGNED_BYTE, Uint8Array.from(palette.flatMap(channels)));
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
    Object.assign(this, { gl, program, sent: new Map() });
  }

  set(uniforms) {
    for (const [name, value] of Object.entries(uniforms)) {
      const [place, numbers] = [this.gl.getUniformLocation(this.program, name), [value].flat(2).map(Number)];
      if (numbers.length === 9) this.gl.uniformMatrix3fv(place, false, numbers);
      else this.gl[`uniform${numbers.length}fv`](place, numbers);
    }
  }

  paint(layers, uniforms) {
    const gl = this.gl;
    gl.viewport(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight);
    gl.clearColor(...uniforms.background, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    this.set(uniforms);
    for (const layer of layers.filter((each) => each.visible && each.count)) {
      this.bind(layer);
      this.set(layer.uniforms);
      gl.drawArraysInstanced(gl.TRIANGLE_STRIP, 0, 4, layer.count);
    }
  }

  bind(layer) {
    const gl = this.gl;
    const sent = this.sent.get(layer) ?? { buffer: gl.createBuffer() };
    gl.bindBuffer(gl.ARRAY_BUFFER, sent.buffer);
    if (sent.records !== layer.records) gl.bufferData(gl.ARRAY_BUFFER, layer.records, gl.STATIC_DRAW);
    this.sent.set(layer, { ...sent, records: layer.records });
    [[3, 0], [3, 6], [1, 12], [1, 14], [1, 15]].forEach(([width, offset], place) => {
      gl.enableVertexAttribArray(place);
      gl.vertexAttribPointer(place, width, offset < 14 ? gl.UNSIGNED_SHORT : gl.UNSIGNED_BYTE, true, 16, offset);
      gl.vertexAttribDivisor(place, 1);
    });
  }
}

class Layer {
  // Positions are taken from `center`, to keep their digits.
  constructor({ name, color, behind }, center) {
    Object.assign(this, { name, color, center, visible: true, count: 0 });
    this.uniforms = { color: rgb(color), minus: rgb(color), behind };
  }

  // A record is a capsule's seven 16-bit fractions, then a byte of `middle` and one of `value`.
  // Without `value`, the layer's own colours show.
  show({ low, size, thickest, shapes }, middle, value) {
    const [numbers, middles, values] = [shapes, middle ?? "", value ?? ""].map(bytes);
    this.count = numbers.length / 14;
    this.records = new Uint8Array(16 * this.count);
    for (let k = 0; k < this.count; k++) {
      for (let j = 0; j < 14; j++) this.records[16 * k + j] = numbers[14 * k + j];
      this.records[16 * k + 14] = middles[k] ?? 0;
      this.records[16 * k + 15] = values[k] ?? 0;
    }
    Object.assign(this.uniforms, { low: low.map((x, k) => x - this.center[k]), size, thickest, mapped: Boolean(value) });
  }
}
