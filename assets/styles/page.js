// What the page needs of the browser that Panel has no setting for.

// Without a graphics card WebGL is emulated, far slower than the canvas that Bokeh falls back to.
{
  const getContext = HTMLCanvasElement.prototype.getContext
  HTMLCanvasElement.prototype.getContext = function (kind, options) {
    const context = getContext.call(this, kind, options)
    const info = kind == "webgl" && context?.getExtension("WEBGL_debug_renderer_info")
    const renderer = info && context.getParameter(info.UNMASKED_RENDERER_WEBGL)
    return /swiftshader|llvmpipe|basic render/i.test(renderer) ? null : context
  }
}

// By default two files go at a time, with pauses that would look like the end of a drop.
FilePond.setOptions({maxParallelUploads: 10000})

// Called by the server. `pending` names the results that are being worked out anew.
function followState(query, theme, pending) {
  // Panel's Location would add an entry to the browser's history at every step of a drag.
  if (location.search != `?${query}`) history.replaceState(null, "", `?${query}`)
  const root = document.documentElement
  if (root.dataset.theme != theme) root.dataset.theme = theme
  // Changing a card's classes through Bokeh would lay out and repaint every plot.
  const board = document.querySelector("main .board")
  for (const card of board?.shadowRoot.querySelectorAll("[class*=needs-]") ?? []) {
    const stale = pending.some((name) => card.classList.contains(`needs-${name}`))
    card.style.opacity = stale ? 0.5 : ""
  }
}
