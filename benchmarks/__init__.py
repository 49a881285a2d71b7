"""Speed, scale and start-up, measured side by side. See docs/performance.md."""
