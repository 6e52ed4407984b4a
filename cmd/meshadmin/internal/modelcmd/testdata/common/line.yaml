meta: {name: line, version: "1", providers: [town]}
components:
  kiosk: {type: shop, depends: [{on: relay}]}
  relay: {type: shop, depends: [{on: vault}]}
  vault: {type: shop}
