// A URL's fragment never reaches the server, so it is added to `next` here.
for (const form of document.forms) {
  const action = new URL(form.action);
  const next = action.searchParams.get('next');
  if (next && !next.includes('#')) action.searchParams.set('next', next + location.hash);
  form.action = action.pathname + action.search;
}

const field = [...document.querySelectorAll('input')].find((input) => input.value === '');
// A screen reader skips a message that was on the page from the start, unless the field points to it.
if (document.getElementById('notice')) field?.setAttribute('aria-describedby', 'notice');
field?.focus();
