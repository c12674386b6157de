# For a volunteer station whose people are away at work. Set it against a new station with `open`.
name: Staff station 2 on weekdays
changes:
  - staff: {station: 2, hours: "08:00-17:00", days: mon-fri}
