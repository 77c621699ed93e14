const picker = document.querySelector('#picker');

/** A service's own document is tried out against that service alone. */
function narrowToService(request) {
  if (picker.value === '' || request.loadSpec) return request;
  const url = new URL(request.url, location.href);
  url.searchParams.set('aggregator_mode', 'aggregate');
  url.searchParams.set('aggregator_strategy', 'merge');
  url.searchParams.set('aggregator_targets', picker.value);
  request.url = url.href;
  return request;
}

function documentUrl() {
  const path = picker.value === '' ? 'openapi.json' : `openapi/${encodeURIComponent(picker.value)}.json`;
  return new URL(path, location.href).href;
}

function show() {
  // A fresh element, so that nothing typed for one document lingers in the next.
  const domNode = document.createElement('div');
  document.querySelector('#swagger').replaceChildren(domNode);
  window.SwaggerUIBundle({
    domNode,
    url: documentUrl(),
    validatorUrl: null,
    requestInterceptor: narrowToService,
  });
}

picker.addEventListener('change', show);
show();
