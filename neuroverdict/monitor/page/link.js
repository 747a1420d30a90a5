// The stream of events from the monitor's server. It reconnects by itself.

const RETRY_MS = 1000;
const TURN_MS = 400;
// The server sends something every second.
const PATIENCE_MS = 6000;

/** Returns a function that changes the view: its `channel`, `seconds` or `notch`. */
export function connect(view, onEvent, onDown) {
  let source, timer;

  function after(delay, action) {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  }

  function fail() {
    source.close();
    onDown();
    after(RETRY_MS, open);
  }

  function open() {
    source?.close();
    source = new EventSource(`events?${new URLSearchParams(view)}`);
    source.onerror = fail;
    source.onmessage = ({ data }) => {
      const event = JSON.parse(data);
      // With many pages open, this one takes turns with the others, and holds no connection.
      if (event.again) source.close();
      after(event.again ? TURN_MS : PATIENCE_MS, event.again ? open : fail);
      onEvent(event);
    };
    after(PATIENCE_MS, fail);
  }

  open();
  return (changes) => {
    Object.assign(view, changes);
    open();
  };
}
