// Each figure is a button that enlarges it. A click, the Close button or Escape puts it back.

function enlarge(image) {
  const dialog = Object.assign(document.createElement("dialog"), { className: "figure", ariaLabel: image.alt });
  const close = Object.assign(document.createElement("button"), { textContent: "Close" });
  dialog.append(close, image.cloneNode());
  dialog.onclick = () => dialog.close();
  dialog.onclose = () => dialog.remove();
  dialog.onkeydown = event => event.stopPropagation();  // Sphinx would keep Escape for itself
  document.body.append(dialog);
  dialog.showModal();
}

document.addEventListener("DOMContentLoaded", () => {
  for (const image of document.querySelectorAll(".bd-article img:not(a img)")) {
    const button = Object.assign(document.createElement("button"), { className: "enlarge" });
    button.onclick = () => enlarge(image);
    image.replaceWith(button);
    button.append(image, Object.assign(document.createElement("span"), { textContent: "Enlarge" }));
  }
});
