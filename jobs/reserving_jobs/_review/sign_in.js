
// Signing in and out, on the shared page

function askToSignIn() {
  const dialog = document.getElementById("sign-in-dialog");
  if (!dialog.open) dialog.showModal();
}

document.getElementById("sign-in")?.addEventListener("click", () => {
  location.assign(`/sign-in?${new URLSearchParams({ to: location.pathname + location.hash })}`);
});

document.getElementById("sign-out")?.addEventListener("click", () =>
  enqueue(async () => {
    const response = await fetch("/sign-out", { method: "POST" });
    if (!response.ok) throw new Error(await response.text());
    location.assign("/signed-out");
  }),
);
