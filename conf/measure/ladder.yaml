# The codec that ships, as the tables birds and pets have it. It writes table.json.
defaults:
  - learned

name: table
pictures: ???
budgets: [600, 1496, 3000, 6000, 12000, 32000, 96000]
between: 9
