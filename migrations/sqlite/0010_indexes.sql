-- The PostgreSQL migration of this number explains each part.
CREATE INDEX trax_work_queue_ready_by_train ON trax_work_queue (is_exempt, train, group_priority DESC, priority DESC, id)
    WHERE '' || state = 'ready';
CREATE INDEX trax_work_queue_moved ON trax_work_queue (moved_from) WHERE moved_from IS NOT NULL;
CREATE INDEX trax_work_queue_successor ON trax_work_queue (id) WHERE state = 'successor';
CREATE INDEX trax_unique_key_check_at ON trax_unique_key (check_at);
CREATE INDEX trax_node_unrecovered ON trax_node (id) WHERE ended_at IS NOT NULL AND NOT is_recovered;
CREATE INDEX trax_batch_follow_up ON trax_batch (follow_up_id) WHERE follow_up_id IS NOT NULL;
CREATE INDEX trax_rate_token_subject ON trax_rate_token ((train || '/' || limit_key), started_at) WHERE limit_key IS NOT NULL;
CREATE INDEX trax_rate_token_execution ON trax_rate_token (execution_id);
CREATE INDEX trax_train_gate_remote ON trax_train_gate (name) WHERE is_remote;
CREATE INDEX trax_work_queue_unchecked ON trax_work_queue (train, id) WHERE state = 'unchecked';
CREATE INDEX trax_work_queue_promotable ON trax_work_queue (train, run_at)
    WHERE instr(memo, '"isPromotable":true') > 0 AND own_rank IS NULL AND state IN ('ready', 'gated', 'parked');
