-- The ready jobs of each train, for a worker beside a backlog that is not its own. The odd spelling of the
-- condition keeps the planner from mixing this index up with work_queue_ready.
CREATE INDEX IF NOT EXISTS work_queue_ready_by_train ON trax.work_queue (is_exempt, train, group_priority DESC, priority DESC, id)
    WHERE '' || state = 'ready';
CREATE INDEX IF NOT EXISTS work_queue_moved ON trax.work_queue (moved_from) WHERE moved_from IS NOT NULL;
CREATE INDEX IF NOT EXISTS work_queue_successor ON trax.work_queue (id) WHERE state = 'successor';
CREATE INDEX IF NOT EXISTS unique_key_check_at ON trax.unique_key (check_at);
CREATE INDEX IF NOT EXISTS node_unrecovered ON trax.node (id) WHERE ended_at IS NOT NULL AND NOT is_recovered;
CREATE INDEX IF NOT EXISTS batch_follow_up ON trax.batch (follow_up_id) WHERE follow_up_id IS NOT NULL;
-- For rate_token_key the planner may take rate_token_train, and read every key's tokens. This one has no rival.
CREATE INDEX IF NOT EXISTS rate_token_subject ON trax.rate_token ((train || '/' || limit_key), started_at) WHERE limit_key IS NOT NULL;
CREATE INDEX IF NOT EXISTS rate_token_execution ON trax.rate_token (execution_id);
CREATE INDEX IF NOT EXISTS train_gate_remote ON trax.train_gate (name) WHERE is_remote;
CREATE INDEX IF NOT EXISTS work_queue_unchecked ON trax.work_queue (train, id) WHERE state = 'unchecked';
CREATE INDEX IF NOT EXISTS work_queue_promotable ON trax.work_queue (train, run_at)
    WHERE strpos(memo, '"isPromotable":true') > 0 AND own_rank IS NULL AND state IN ('ready', 'gated', 'parked');
