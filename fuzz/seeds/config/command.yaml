counters: { command: "cat /tmp/counts" }
wan: { backup: [] }
