const form = document.querySelector('form');
const outcome = document.querySelector('#outcome');
const waterfall = document.querySelector('#waterfall');

for (const name of form.dataset.strategies.split(',').filter(Boolean)) {
  form.elements.strategy.add(new Option(`aggregate: ${name}`, name));
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function rowFor({ service, method, path, start, ms = 0, status = 'cancelled', cache }, total) {
  const bar = element('div', { className: `bar ${status < 400 ? 'good' : 'bad'}` });
  bar.style.marginLeft = `${(100 * start) / total}%`;
  bar.style.width = `${(100 * ms) / total}%`;
  const label = element(
    'div',
    {},
    element('strong', {}, service),
    ` ${method} ${path} · ${status} · ${ms.toFixed(1)} ms${cache ? ` · cache: ${cache}` : ''}`,
  );
  return element('li', {}, label, element('div', {}, bar));
}

async function explain(path, strategy) {
  // Without a Cache-Control of its own, this fetch would send `no-cache`, and never show a hit.
  const headers = {
    Accept: 'application/json',
    'Cache-Control': 'no-transform',
    'X-Aggregator-Explain': 'calls',
  };
  if (strategy)
    Object.assign(headers, { 'X-Aggregator-Mode': 'aggregate', 'X-Aggregator-Strategy': strategy });
  const response = await fetch(location.origin + form.dataset.base + path, { headers, cache: 'no-store' });
  const answer = await response.json();
  if (!Array.isArray(answer.calls)) throw new Error(answer.detail ?? 'this path makes no calls');
  return answer;
}

form.addEventListener('submit', async (event) => {
  event.preventDefault();
  outcome.textContent = 'Sending…';
  waterfall.replaceChildren();
  try {
    const { status, ms, failed, calls } = await explain(
      form.elements.path.value,
      form.elements.strategy.value,
    );
    const cached = calls.filter(({ cache = 'miss' }) => cache !== 'miss').length;
    const made = calls.length - cached;
    const count = `${made} ${made === 1 ? 'call' : 'calls'}${cached ? `, with ${cached} more answered by the cache` : ''}`;
    outcome.textContent = `Status ${status} after ${ms.toFixed(1)} ms and ${count}. ${failed ? `Failed: ${failed}` : ''}`;
    waterfall.replaceChildren(...calls.map((call) => rowFor(call, ms)));
  } catch (error) {
    outcome.textContent = `No calls to show: ${error.message}`;
  }
});
