# Prometheus rules for `varanus watch --metrics`, scraped by a job that is called varanus.
groups:
  - name: varanus
    rules:
      # The second half is for matches that came before the first scrape, which are no increase.
      - alert: VaranusMatch
        expr: >
          increase(varanus_matches_total[5m]) > 0
          or (varanus_matches_total > 0 unless varanus_matches_total offset 5m)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.query }} matched on {{ $labels.switch }}"

      # The rest say that silence may not be good news.
      - alert: VaranusDown
        expr: up{job="varanus"} == 0 or absent(up{job="varanus"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Varanus cannot be scraped

      - alert: VaranusSwitchAway
        expr: varanus_switch_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.switch }} is out of reach"

      - alert: VaranusQueryNotRunning
        expr: varanus_query_running == 0 and ignoring (query) varanus_switch_connected == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.switch }} does not run {{ $labels.query }}; the log says why"

      - alert: VaranusMatchesLost
        expr: >
          increase(varanus_lost_matches_total[5m]) > 0
          or (varanus_lost_matches_total > 0 unless varanus_lost_matches_total offset 5m)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.query }} matched on {{ $labels.switch }} faster than it was read"

      - alert: VaranusMayMissMatches
        expr: >
          increase(varanus_overflows_total[5m]) > 0
          or increase(varanus_gaps_total[5m]) > 0
          or increase(varanus_state_losses_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.query }} on {{ $labels.switch }} hit a cap, missed events or lost its state"
