// The drawers of a small screen: their buttons open them, and a choice closes them.

document.addEventListener("click", ({ target }) => {
  // The theme listens only to the first button of each kind, which is hidden.
  for (const kind of [".primary-toggle", ".secondary-toggle"]) {
    const pressed = target.closest(kind), first = document.querySelector(kind);
    const sidebarStandsOpen = kind === ".primary-toggle" && innerWidth >= 992;
    if (pressed && pressed !== first && !sidebarStandsOpen) first.click();
  }
  target.closest("a[href]")?.closest("dialog")?.close();
});
