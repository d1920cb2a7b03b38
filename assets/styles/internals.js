// Every patch of BokehJS's internals. Panel's are all in kronviz/dashboard/internals.py.

// Each component lives in a shadow root, and adopts the one sheet. Plots are left out: they rewrite
// their own styles at every paint, and each rewrite would have the browser index the sheet again.
{
  const sheet = new CSSStyleSheet()
  sheet.replaceSync(document.getElementById("sheet").textContent)
  const view = Bokeh.require("models/layouts/layout_dom").LayoutDOMView.prototype
  const initialize = view.initialize
  view.initialize = function () {
    initialize.call(this)
    if (!this.model.x_range) this.shadow_el.adoptedStyleSheets = [sheet]
    if (this.model.css_classes.includes?.("heading")) makeRoomFor(this)
  }
}

// Bokeh does not notice a heading that gains a line, and its plot would spill out of the card.
function makeRoomFor(heading) {
  let height = 0
  new ResizeObserver(([{contentRect}]) => {
    if (height && contentRect.height && contentRect.height != height) heading.root.compute_layout()
    height = contentRect.height
  }).observe(heading.el)
}

// Bokeh clears a canvas from half a pixel in, which leaves specks of older paints along two edges.
Bokeh.require("core/util/canvas").CanvasLayer.prototype.clear = function () {
  const {x, y, width, height} = this.bbox
  this.ctx.clearRect(x - 1, y - 1, width + 1, height + 1)
}
