"use strict";

if (data.plans) {
  const explorer = new Explorer();
  explorer.setPlans(data.plans, data.shown);
  explorer.choose(data.choice);
  explorer.nodes.forEach((node, source) => { node.onclick = () => explorer.choose({ source }); });
}
