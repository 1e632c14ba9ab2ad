//! The controller through its real TLS API, on each back end. A back end whose servers are not
//! installed shows as ignored.

mod audit;
mod bounds;
mod certificate;
mod clickhouse;
mod clock;
mod clones;
mod credentials;
mod fixture;
mod ledger;
mod limits;
mod lists;
mod maintenance;
mod metrics;
mod owed;
mod past;
mod plans;
mod postgres;
mod reports;
mod roster;
mod selections;
mod sessions;
mod simulation;
mod storage;
mod stores;
mod values;
mod weights;

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use libtest_mimic::{Arguments, Trial};
use linegauge_client::{Client, Error};
use linegauge_controller::{Options, Server, Storage, local_access};
use linegauge_lab::cluster::{Chdb, Cluster, PgBouncer};
use linegauge_schemas::api::*;
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::record::{Outcome, Reason, Record};
use linegauge_schemas::{Fingerprint, Name, Secret, Token};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use fixture::*;

#[derive(Clone)]
enum Backend {
    Sqlite,
    /// PostgreSQL, and ClickHouse with shards and replicas.
    Cluster(Arc<Cluster>),
    /// That PostgreSQL, and one current ClickHouse engine.
    Chdb(Arc<Cluster>, Arc<Chdb>),
}

impl Backend {
    /// New, empty stores.
    fn storage(&self, folder: &Path) -> Storage {
        let (Self::Cluster(cluster) | Self::Chdb(cluster, _)) = self else { return folder.into() };
        let [registry, mut records] = cluster.new_databases().unwrap();
        if let Self::Chdb(_, engine) = self {
            records = format!(
                "http://127.0.0.1:{}/{}",
                engine.port,
                registry.rsplit('/').next().unwrap()
            );
        }
        Storage::Cluster { registry, records }
    }
}

tokio::task_local!(static BACKEND: Backend);

fn backend() -> Backend {
    BACKEND.get()
}

/// The servers that the tests share.
fn cluster() -> Arc<Cluster> {
    let (Backend::Cluster(cluster) | Backend::Chdb(cluster, _)) = backend() else { unreachable!() };
    cluster
}

macro_rules! trials {
    ($backends:expr => $($test:path),* $(,)?) => {
        $backends.iter().flat_map(|(name, backend): &(&str, Option<Backend>)| [$({
            let (backend, is_missing) = (backend.clone(), backend.is_none());
            let run = move || {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
                runtime.block_on(BACKEND.scope(backend.ok_or("its servers are not installed")?, $test()));
                Ok(())
            };
            Trial::test(format!("{name}::{}", stringify!($test)), run).with_ignored_flag(is_missing)
        }),*])
    };
}

fn main() -> ExitCode {
    // They mostly wait for the servers.
    let arguments = Arguments {
        test_threads: Arguments::from_args().test_threads.or(Some(6)),
        ..Arguments::from_args()
    };
    let cluster = Cluster::is_possible().then(|| Arc::new(Cluster::start().unwrap()));
    let chdb = cluster
        .clone()
        .filter(|_| Chdb::is_possible())
        .map(|cluster| Backend::Chdb(cluster, Chdb::start().unwrap().into()));
    let backends = [
        ("sqlite", Some(Backend::Sqlite)),
        ("cluster", cluster.map(Backend::Cluster)),
        ("chdb", chdb),
    ];

    let everywhere = trials![backends =>
        audit::a_caller_that_hangs_up_leaves_no_change_unaudited_or_half_done,
        clock::a_start_two_years_ahead_removes_nothing_and_uploads_go_on,
        clock::what_a_clock_dated_in_the_future_is_redated_in_its_order,
        clock::recovery_removes_the_future_and_takes_records_again,
        plans::applying_a_plan_counts_the_agents_that_lack_one_of_its_methods,
        maintenance::an_erased_agent_leaves_no_trace_and_others_keep_their_records,
        ledger::a_record_sent_twice_changes_nothing_even_across_a_restart,
        ledger::a_bad_or_foreign_record_is_rejected_and_the_rest_are_kept,
        ledger::words_from_a_newer_agent_are_kept_but_do_not_become_labels,
        ledger::a_silent_agents_slots_are_unreported_until_their_records_come,
        owed::records_that_were_not_owed_are_kept_apart_and_change_no_verdict,
        owed::superseded_records_are_counted_apart,
        bounds::a_long_line_is_read_in_stretches_with_no_slot_lost_or_doubled,
        metrics::a_late_upload_is_counted_but_is_no_current_result,
        metrics::a_skip_that_used_up_its_retries_is_not_late,
        metrics::groups_beyond_the_limit_are_one_group_and_a_labels_text_is_escaped,
        plans::a_pull_is_conditional_and_follows_revisions_and_labels,
        plans::a_bad_plan_never_replaces_a_good_one,
        plans::a_rollout_reaches_its_share_only_grows_and_leaves_no_gap,
        plans::a_suppression_is_told_to_the_agents_with_its_labels_until_it_is_lifted,
        plans::a_demand_is_owed_by_one_agent_and_is_no_scheduled_sample,
        postgres::a_lost_commit_takes_its_revision_from_running_controllers,
        reports::a_roster_is_imported_whole_or_not_at_all_and_waits_for_its_agents,
        reports::a_report_goes_by_what_was_true_at_each_slot_and_counts_the_unreported,
        roster::a_mistake_on_the_last_page_undoes_the_pages_before,
        lists::agents_and_the_roster_are_paged_and_filtered,
        lists::the_pages_of_tokens_plans_and_the_audit_log_add_up_to_the_whole,
        sessions::logging_out_ends_that_session_on_every_controller_and_after_a_restart,
        reports::a_usac_file_is_of_one_plan,
        weights::a_roster_column_weights_lines_and_a_mistyped_one_is_refused,
        reports::pseudonyms_stay_the_same_from_one_export_to_the_next,
        storage::the_same_records_give_the_same_ledger_and_reports_as_in_sqlite,
        storage::a_ledger_of_several_pages_is_listed_whole_and_in_order,
        storage::retention_takes_old_records_out_of_the_store,
        storage::the_console_finds_agents_by_name_label_and_silence,
        storage::a_controller_that_stops_says_so_first_and_finishes_its_uploads,
        stores::each_redelivery_changes_the_instructions_and_is_audited,
        clones::a_copy_delivers_nothing_and_is_refused_shown_and_audited_once,
        credentials::each_token_and_credential_opens_only_its_own_routes,
        credentials::joining_again_is_the_same_agent_and_a_name_cannot_be_taken_over,
        credentials::a_read_only_token_changes_nothing,
        credentials::a_token_ends_with_its_time_its_uses_or_its_revocation_and_its_agents_stay,
        credentials::actions_are_logged_under_the_tokens_id_and_no_secret_is_stored,
        credentials::peers_get_a_new_key_before_agents_do,
    ];
    let alone = trials![backends[..1] =>
        audit::no_operation_takes_effect_if_its_entry_cannot_be_written,
        audit::an_erasure_that_is_cut_off_is_finished_at_the_next_start_or_request,
        clock::the_first_start_after_an_upgrade_goes_by_the_agents_last_call,
        clock::a_long_outage_is_doubted_until_an_operator_confirms_the_clock,
        clock::a_clock_that_is_behind_does_not_make_an_old_agent_pull_like_a_new_one,
        clock::an_agent_of_the_first_release_keeps_what_seems_to_be_in_the_future,
        owed::tests_that_events_start_are_taken_up_to_a_daily_quota,
        clock::a_clock_that_is_behind_loses_no_record_and_rewrites_no_history,
        metrics::prometheus_sees_each_new_series_at_zero_and_no_stored_count_twice,
        maintenance::stale_briefs_are_made_again_from_their_records,
        maintenance::a_folder_of_format_1_opens_whole_with_its_tokens_and_its_key,
        maintenance::uploads_go_on_while_an_erasure_waits_for_a_long_reader,
        maintenance::records_past_the_retention_go_and_do_not_come_back_as_unreported,
        maintenance::a_backup_made_during_uploads_restores_to_a_controller_that_agents_still_trust,
        ledger::an_upload_waits_for_a_database_that_another_process_has_locked,
        owed::records_that_an_earlier_release_stored_count_only_if_they_were_owed,
        simulation::no_slot_is_lost_doubled_or_wrongly_counted_and_no_change_is_unaudited,
        bounds::a_line_that_joined_after_a_plan_ended_does_not_unbound_the_others,
        bounds::a_report_stops_when_its_caller_leaves,
        bounds::a_report_of_too_many_sections_is_refused_by_its_limit,
        limits::a_small_body_that_unpacks_to_a_large_one_is_refused,
        limits::a_caller_that_is_too_quick_is_told_when_to_return_and_others_are_served,
        limits::unknown_secrets_are_limited_by_address_and_good_ones_still_pass,
        limits::the_plain_listeners_limit_their_connections_and_headers,
        lists::a_list_links_to_its_next_page_and_refuses_a_query_that_it_does_not_know,
        values::an_impossible_value_is_rejected_in_a_few_words,
        values::stored_nonsense_breaks_nothing_and_changes_no_other_lines_figures,
        values::a_plan_with_too_many_slots_is_refused_and_a_stored_one_is_void,
        selections::a_mistyped_label_or_group_is_refused_with_the_known_ones,
        selections::a_report_claims_no_time_to_come_and_says_what_it_covers,
        selections::a_line_whose_end_is_entered_late_is_in_no_report_or_export_after_it,
        roster::an_import_waits_for_the_one_before_it,
        roster::a_roster_over_the_limit_is_told_the_limit,
        certificate::a_reload_takes_a_renewed_certificate_and_keeps_the_old_one_otherwise,
        limits::a_connection_too_many_is_closed_at_once_and_its_place_comes_free_again,
        clones::an_instance_that_cannot_be_read_is_refused,
        credentials::a_client_trusts_only_the_authority_in_its_token,
        credentials::an_operators_certificate_must_be_from_its_authority_and_for_its_address,
        credentials::a_gateway_connects_whatever_its_clock_says_but_not_to_a_certificate_that_it_knows_has_expired,
    ];
    let shared = trials![backends[1..] =>
        clickhouse::a_migration_runs_once_and_a_later_format_is_refused,
        storage::a_batch_sent_to_two_controllers_counts_once_and_their_metrics_add_up,
        stores::a_cluster_with_a_new_or_foreign_half_is_refused_until_the_loss_is_accepted,
        stores::several_controllers_start_at_once_on_a_new_cluster,
        storage::a_folder_moves_to_a_cluster_whole_and_its_agents_go_on,
    ];
    let sharded = trials![backends[1..2] =>
        clickhouse::with_a_replica_down_controllers_start_and_migrate_but_no_quorum_is_met,
        clickhouse::a_replica_that_lags_does_not_hide_a_note,
        clickhouse::a_silent_first_server_is_passed_over,
        postgres::a_silent_first_host_is_passed_over_at_the_start,
        postgres::a_host_that_falls_silent_is_left_with_the_statements_that_wait_for_it,
        postgres::controllers_pass_over_a_standby_and_follow_its_promotion,
        postgres::each_sslmode_verifies_what_it_says,
        stores::a_cluster_that_takes_no_writes_is_not_ready_but_serves_reads,
        storage::each_agent_is_on_one_shard_and_on_both_its_replicas,
    ];
    let current = trials![backends[2..] =>
        clickhouse::new_and_old_tables_sync_their_inserts_unless_the_operator_says_not,
        clickhouse::no_insert_is_asynchronous_whatever_the_profile_says,
    ];
    let with_pooler = [("cluster", backends[1].1.clone().filter(|_| PgBouncer::is_possible()))];
    let pooled = trials![with_pooler =>
        postgres::controllers_work_through_pgbouncer_in_transaction_mode,
    ];
    let trials = everywhere.chain(alone).chain(shared).chain(sharded).chain(current).chain(pooled);
    libtest_mimic::run(&arguments, trials.collect()).exit_code()
}
