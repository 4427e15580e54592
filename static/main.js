/** @type {{titles: {name: string, manifests: string[]}[]}} */
const { titles } = await (await fetch("api/titles")).json();
for (const { name, manifests } of titles) {
  for (const manifest of manifests) {
    const link = document.createElement("a");
    link.href = `media/${[name, ...manifest.split("/")].map(encodeURIComponent).join("/")}`;
    link.textContent = `${name}: ${link.href}`;
    document.querySelector("ul")?.appendChild(document.createElement("li")).append(link);
  }
}
