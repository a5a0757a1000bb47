// Ticking rows of a list: the whole page at once, or everything that matches the filters.
for (const form of document.querySelectorAll("[data-selection]")) {
  const rows = [...form.querySelectorAll("[name=id]")];
  const wholePage = form.querySelector("[data-whole-page]");
  if (!wholePage) continue;
  const all = form.querySelector("[name=all]");

  const show = () => {
    const ticked = rows.filter((row) => row.checked).length;
    wholePage.checked = ticked === rows.length;
    wholePage.indeterminate = ticked > 0 && !wholePage.checked;
    all.checked &&= wholePage.checked;
    all.parentElement.hidden = !wholePage.checked || Number(form.dataset.selection) === rows.length;
    form.querySelector("button").disabled = !ticked;
    form.querySelector("[data-selection-count]").textContent = ticked ? `${all.checked ? form.dataset.selection : ticked} chosen` : "";
    form.dataset.confirm = form.querySelector("option:checked")?.dataset.question ?? "";
  };

  form.addEventListener("change", ({ target }) => {
    if (target === wholePage) for (const row of rows) row.checked = wholePage.checked;
    show();
  });
  show();
}
