# Sample Prometheus rules. Every shim reports the whole service, so they take the max, not the sum.
groups:
  - name: sparekey
    rules:
      - alert: SparekeyDown
        expr: max(up{job="sparekey"}) == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: No shim answers, or the broker or the database is down. Run `sparekey doctor`.

      - alert: SparekeyHasNoWorker
        expr: max(sparekey_workers) == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: No worker is listening, so nobody can sign in and no mail goes out.

      - alert: SparekeyCannotReset
        expr: max by (part) (sparekey_outage) == 1 unless on (part) (sparekey_outage{part="worker"} and on () max(sparekey_workers) == 0)
        labels: {severity: critical}
        annotations:
          summary: No reset can finish, because of the {{ $labels.part }}. Run `sparekey doctor`.

      - alert: SparekeyWorkerIsFrozen
        expr: max(sparekey_workers_frozen) > 0
        labels: {severity: warning}
        annotations:
          summary: A worker has gone silent. `sparekey doctor` names it.

      - alert: SparekeySettingsDiffer
        expr: max(sparekey_parts_differing) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A shim or worker has other settings than the rest. `sparekey doctor` names them.

      - alert: SparekeyMailIsStuck
        expr: |
          max(sparekey_mail_waiting) == 1
            and sum(increase(sparekey_deliveries_total{outcome="sent", kind!~"hook|webhook"}[10m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Mail waits, and the relay has taken none for a quarter of an hour. `sparekey doctor` shows why.

      - alert: SparekeyMailIsLate
        expr: max(sparekey_outbox_oldest_seconds{lane="people"}) > 600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A person's mail has waited {{ $value | humanizeDuration }}. `sparekey doctor` shows why.

      - alert: SparekeyRelayIsDown
        expr: max(increase(sparekey_relay_pauses_total[2m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The SMTP server is down or turns us away. Mail waits meanwhile.

      - alert: SparekeyMailIsRefused
        expr: |
          sum(max by (kind) (increase(sparekey_deliveries_total{outcome="refused", kind!~"hook|webhook"}[30m])))
            > 5 + 0.1 * sum(max by (kind) (increase(sparekey_deliveries_total{outcome="sent", kind!~"hook|webhook"}[30m])))
        labels: {severity: warning}
        annotations:
          summary: Much mail is refused for good. The deliveries in the admin panel show the replies.

      - alert: SparekeySomeoneIsUnreached
        expr: max(sparekey_unreached{reason!="deactivated"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Someone is locked out and has no link. The admin panel lists them at /admin/unreached.

      - alert: SparekeyBouncesAreUnread
        expr: max(increase(sparekey_bounce_reads_failed_total[15m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The bounce mailbox cannot be read, so mail that bounced counts as sent. `sparekey doctor` shows why.

      - alert: SparekeyRequestsWereLost
        expr: |
          max(increase(sparekey_requests_dropped_total[1h])) > 0
            or max(increase(sparekey_deliveries_total{outcome="expired", kind="reset"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A request was accepted and never mailed. The worker's log says why.

      - alert: SparekeyRequestsPileUp
        expr: max(sparekey_queue_depth{queue="requests"}) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Requests arrive faster than the workers take them. Add a worker, or lower IP_LIMIT.

      - alert: SparekeyHooksAreLate
        expr: max(sparekey_outbox_oldest_seconds{lane="hooks"}) > 1800
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A hook or webhook keeps failing, so the app is missing events.

      - alert: SparekeyHashingIsSlow
        expr: histogram_quantile(0.95, max by (le) (rate(sparekey_hash_seconds_bucket[10m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Hashing takes over a second. The workers are short of CPU.
