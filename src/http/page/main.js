// Starts the page. Data flows one way:
//
// 1. The user's acts change the view through `navigation.js`, and the address holds the view.
// 2. `loading.js` loads what the view asks for.
// 3. Both write to `state.js`. After each change, the header, the table and the detail are drawn from the
//    state.
//
// `chart/` turns a symbol's sessions into a picture, and `detail/` holds the texts and controls around
// the picture. A new script must be added to the list in `src/http/assets.rs`.

import { drawDetail, startDetail } from "./detail/detail.js";
import { drawHeader } from "./header.js";
import { startLoading } from "./loading.js";
import { startNavigation } from "./navigation.js";
import { onStateChange } from "./state.js";
import { drawTable, startTable } from "./table.js";

onStateChange((state) => {
  document.title = state.view.symbol ? `${state.view.symbol} · vwapd` : "vwapd";
  drawHeader(state);
  drawTable(state);
  drawDetail(state);
});
startNavigation();
startTable();
startDetail();
startLoading();
