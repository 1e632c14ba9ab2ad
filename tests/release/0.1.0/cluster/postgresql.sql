SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE FUNCTION public.instr(whole text, part text) RETURNS integer
    LANGUAGE sql IMMUTABLE
    AS $$SELECT strpos(whole, part)$$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.actions (
    "time" bigint NOT NULL,
    actor text NOT NULL,
    agent text,
    action text NOT NULL
);
CREATE TABLE public.agents (
    name text NOT NULL COLLATE pg_catalog."C",
    credential_digest text NOT NULL COLLATE pg_catalog."C",
    spread_key text NOT NULL,
    last_seen bigint NOT NULL,
    revoked bigint
)
WITH (fillfactor='70');
CREATE TABLE public.demands (
    agent text NOT NULL COLLATE pg_catalog."C",
    number bigint NOT NULL,
    plan text NOT NULL,
    revision bigint NOT NULL,
    body text NOT NULL
);
CREATE TABLE public.labels (
    agent text NOT NULL COLLATE pg_catalog."C",
    since bigint NOT NULL,
    labels text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE public.migrations (
    version bigint
);
CREATE TABLE public.peer_keys (
    serial bigint NOT NULL,
    key text NOT NULL,
    created bigint NOT NULL,
    issued bigint,
    grace bigint NOT NULL
);
CREATE TABLE public.peers (
    peer text NOT NULL,
    last_seen bigint NOT NULL
);
CREATE TABLE public.revisions (
    "position" bigint NOT NULL,
    plan text NOT NULL,
    revision bigint NOT NULL,
    applied bigint NOT NULL,
    yaml text NOT NULL,
    rollout text
);
CREATE TABLE public.roster (
    agent text NOT NULL COLLATE pg_catalog."C",
    facts text NOT NULL,
    due bigint
);
CREATE TABLE public.settings (
    name text NOT NULL,
    value text NOT NULL
);
CREATE TABLE public.suppressions (
    name text NOT NULL COLLATE pg_catalog."C",
    body text NOT NULL
);
CREATE TABLE public.tokens (
    digest text NOT NULL COLLATE pg_catalog."C",
    role text NOT NULL,
    labels text NOT NULL,
    created bigint NOT NULL,
    expires bigint,
    uses bigint,
    used bigint DEFAULT 0 NOT NULL,
    revoked bigint,
    note text
);
COPY public.actions ("time", actor, agent, action) FROM stdin;
1798145441805558	local	\N	created admin token 40081ae336e7
1798145441823169	local	\N	created read-only token a9de5ca0ad4e
1798145441841007	local	\N	created peer token d02b4524c9c3
1798145441859206	local	\N	created agent token d52395a8201c
1798145441877030	local	\N	created admin token 586b18fb8f4d
1798145441895757	local	\N	created admin token 5a83b3a1b5e8
1798145441943020	local	\N	revoked token 5a83b3a1b5e8
1798145442549010	local	\N	added to the roster of 3 agents
1798145442568403	local	kitchen	set its labels to {"firmware": "1.10", "isp": "Acme", "location-id": "000417", "panel": "main", "region": "Nørth", "subscriber-id": "S-1", "technology": "cable", "tier-down": "20 Mbit/s", "tier-up": "5 Mbit/s", "timezone": "Europe/London", "trial": "yes"}
1798145442586595	local	kitchen	set its labels to {"firmware": "2.0", "isp": "Acme", "location-id": "000417", "panel": "main", "region": "Nørth", "subscriber-id": "S-1", "technology": "cable", "tier-down": "20 Mbit/s", "tier-up": "5 Mbit/s", "timezone": "Europe/London"}
1798145442607277	local	\N	added suppression {"name":"storm","agents":{"region":"South"},"tags":["lag"],"from":null,"to":null,"stop_running":true}
1798145442631892	local	\N	rotated the peers' key, with a grace of 0s
1798145442658252	local	\N	applied revision 1 of plan panel
1798145442684491	local	\N	applied revision 2 of plan panel to 50%
1798145442704433	local	\N	applied revision 3 of plan panel
1798145498169842	local	kitchen	demanded ["ping"] of plan panel
1798145500888187	40081ae336e7	barn	revoked its credential
1798145562284085	local	\N	moved in from controller
\.
COPY public.agents (name, credential_digest, spread_key, last_seen, revoked) FROM stdin;
kitchen	4a469cad0cd2d30b8d1fcbcc13c86ec72cd6abe8cacdbedecea216f290ab3238	XllnhWB27PBglhZSlR3PvTzpnyjkb4aGk_RY4RXFxkM	1798145483840551	\N
barn	1bc2c6bc2deb7fc7cb7fbeb0e8149d0ea6bea56d488d0360ab1332b6a1b3ef4a	IfZwKTzcufomfDJim8HOiE01nNEfj3TV8sQIrNap9TM	1798145483840551	1798145500886932
\.
COPY public.demands (agent, number, plan, revision, body) FROM stdin;
kitchen	1	panel	3	{"schedule":"on-demand-1","slot":"2026-12-24T20:51:38Z","tasks":["ping"],"within":"15m"}
\.
COPY public.labels (agent, since, labels) FROM stdin;
barn	1798145441992713	{"panel":"main"}
barn	1798145442545604	{"isp":"Hill, Dale & Co","location-id":"000982","panel":"main","region":"South","subscriber-id":"S-2","technology":"fixed wireless","tier-down":"30 Mbit/s","tier-up":"2.5 Mbit/s","timezone":"America/Chicago"}
kitchen	1798145441992236	{"panel":"main"}
kitchen	1798145442545604	{"isp":"Acme","location-id":"000417","panel":"main","region":"Nørth","subscriber-id":"S-1","technology":"cable","tier-down":"20 Mbit/s","tier-up":"5 Mbit/s","timezone":"Europe/London"}
kitchen	1798145442566601	{"firmware":"1.10","isp":"Acme","location-id":"000417","panel":"main","region":"Nørth","subscriber-id":"S-1","technology":"cable","tier-down":"20 Mbit/s","tier-up":"5 Mbit/s","timezone":"Europe/London","trial":"yes"}
kitchen	1798145442585195	{"firmware":"2.0","isp":"Acme","location-id":"000417","panel":"main","region":"Nørth","subscriber-id":"S-1","technology":"cable","tier-down":"20 Mbit/s","tier-up":"5 Mbit/s","timezone":"Europe/London"}
\.
COPY public.migrations (version) FROM stdin;
1
\.
COPY public.peer_keys (serial, key, created, issued, grace) FROM stdin;
1	DjPCjtajriLqJH1s3oUn3JnL5w4pAS81juThraYhEqc	1798145442628384	1798145445984866	0
\.
COPY public.peers (peer, last_seen) FROM stdin;
d02b4524c9c3 198.18.0.1	1798145500191907
\.
COPY public.revisions ("position", plan, revision, applied, yaml, rollout) FROM stdin;
1	panel	1	1798145442657148	# Two rounds, of which the controller hears only the first. fleet.sh fills in the capitals.\nversion: 1\nname: panel\nagents: { panel: main }\ntimezone: agent\nstart: 2026-12-24T20:51:20Z\nend: 2026-12-24T20:52:40Z\nbudget: { monthly: 10 GB }\n\npeers:\n  isp: 198.18.0.1\n  closed: 198.18.0.1:9\n\ntasks:\n  down: { method: capacity, peer: isp, duration: 3s }\n  up: { method: capacity, peer: isp, direction: up, rate: 2 Mbit/s, duration: 1s }\n  video: { method: mbm, peer: isp, rate: 1 Mbit/s, rtt: 50ms }\n  lag: { method: rpm, peer: isp, duration: 3s, interval: 500ms }\n  transfer: { method: tcp, peer: isp, duration: 2s, bottleneck: 20 Mbit/s }\n  ping: { method: latency, peer: isp, duration: 2s }\n  nowhere: { method: tcp, peer: closed, duration: 1s, bottleneck: 20 Mbit/s }\n\nschedules:\n  round:\n    every: 40s\n    spread: 2s\n    run: [ping, down, up, video, lag, transfer, nowhere]\n    require: { quiet: { down: 5 Mbit/s, up: 2 Mbit/s, for: 500ms } }\n	\N
2	panel	2	1798145442683508	# Two rounds, of which the controller hears only the first. fleet.sh fills in the capitals.\nversion: 1\nname: panel\nagents: { panel: main }\ntimezone: agent\nstart: 2026-12-24T20:51:20Z\nend: 2026-12-24T20:52:40Z\nbudget: { monthly: 15 GB }\n\npeers:\n  isp: 198.18.0.1\n  closed: 198.18.0.1:9\n\ntasks:\n  down: { method: capacity, peer: isp, duration: 3s }\n  up: { method: capacity, peer: isp, direction: up, rate: 2 Mbit/s, duration: 1s }\n  video: { method: mbm, peer: isp, rate: 1 Mbit/s, rtt: 50ms }\n  lag: { method: rpm, peer: isp, duration: 3s, interval: 500ms }\n  transfer: { method: tcp, peer: isp, duration: 2s, bottleneck: 20 Mbit/s }\n  ping: { method: latency, peer: isp, duration: 2s }\n  nowhere: { method: tcp, peer: closed, duration: 1s, bottleneck: 20 Mbit/s }\n\nschedules:\n  round:\n    every: 40s\n    spread: 2s\n    run: [ping, down, up, video, lag, transfer, nowhere]\n    require: { quiet: { down: 5 Mbit/s, up: 2 Mbit/s, for: 500ms } }\n	50%
3	panel	3	1798145442703417	# Two rounds, of which the controller hears only the first. fleet.sh fills in the capitals.\nversion: 1\nname: panel\nagents: { panel: main }\ntimezone: agent\nstart: 2026-12-24T20:51:20Z\nend: 2026-12-24T20:52:40Z\nbudget: { monthly: 15 GB }\n\npeers:\n  isp: 198.18.0.1\n  closed: 198.18.0.1:9\n\ntasks:\n  down: { method: capacity, peer: isp, duration: 3s }\n  up: { method: capacity, peer: isp, direction: up, rate: 2 Mbit/s, duration: 1s }\n  video: { method: mbm, peer: isp, rate: 1 Mbit/s, rtt: 50ms }\n  lag: { method: rpm, peer: isp, duration: 3s, interval: 500ms }\n  transfer: { method: tcp, peer: isp, duration: 2s, bottleneck: 20 Mbit/s }\n  ping: { method: latency, peer: isp, duration: 2s }\n  nowhere: { method: tcp, peer: closed, duration: 1s, bottleneck: 20 Mbit/s }\n\nschedules:\n  round:\n    every: 40s\n    spread: 2s\n    run: [ping, down, up, video, lag, transfer, nowhere]\n    require: { quiet: { down: 5 Mbit/s, up: 2 Mbit/s, for: 500ms } }\n	\N
\.
COPY public.roster (agent, facts, due) FROM stdin;
attic	[{"label":"isp","from":"2025-03-01T00:00:00Z","value":"Acme"},{"label":"location-id","from":"2025-03-01T00:00:00Z","value":"000555"},{"label":"region","from":"2025-03-01T00:00:00Z","value":"Nørth"},{"label":"subscriber-id","from":"2025-03-01T00:00:00Z","value":"S-3"},{"label":"technology","from":"2025-03-01T00:00:00Z","value":"fibre"},{"label":"tier-down","from":"2025-03-01T00:00:00Z","value":"500 Mbit/s"},{"label":"tier-up","from":"2025-03-01T00:00:00Z","value":"70 Mbit/s"},{"label":"timezone","from":"2025-03-01T00:00:00Z","value":"Europe/London"}]	\N
barn	[{"label":"isp","from":"2025-02-23T06:00:00Z","value":"Hill, Dale & Co"},{"label":"location-id","from":"2025-02-23T06:00:00Z","value":"000982"},{"label":"region","from":"2025-02-23T06:00:00Z","value":"South"},{"label":"subscriber-id","from":"2025-02-23T06:00:00Z","value":"S-2"},{"label":"technology","from":"2025-02-23T06:00:00Z","value":"fixed wireless"},{"label":"tier-down","from":"2025-02-23T06:00:00Z","value":"30 Mbit/s"},{"label":"tier-up","from":"2025-02-23T06:00:00Z","value":"2.5 Mbit/s"},{"label":"timezone","from":"2025-02-23T06:00:00Z","value":"America/Chicago"}]	\N
kitchen	[{"label":"isp","from":"2025-01-15T00:00:00Z","value":"Acme"},{"label":"location-id","from":"2025-01-15T00:00:00Z","value":"000417"},{"label":"region","from":"2025-01-15T00:00:00Z","value":"Nørth"},{"label":"subscriber-id","from":"2025-01-15T00:00:00Z","value":"S-1"},{"label":"technology","from":"2025-01-15T00:00:00Z","value":"dsl"},{"label":"tier-down","from":"2025-01-15T00:00:00Z","value":"10 Mbit/s"},{"label":"tier-up","from":"2025-01-15T00:00:00Z","value":"1 Mbit/s"},{"label":"timezone","from":"2025-01-15T00:00:00Z","value":"Europe/London"},{"label":"isp","from":"2025-09-20T23:00:00Z","value":"Acme"},{"label":"location-id","from":"2025-09-20T23:00:00Z","value":"000417"},{"label":"region","from":"2025-09-20T23:00:00Z","value":"Nørth"},{"label":"subscriber-id","from":"2025-09-20T23:00:00Z","value":"S-1"},{"label":"technology","from":"2025-09-20T23:00:00Z","value":"cable"},{"label":"tier-down","from":"2025-09-20T23:00:00Z","value":"20 Mbit/s"},{"label":"tier-up","from":"2025-09-20T23:00:00Z","value":"5 Mbit/s"},{"label":"timezone","from":"2025-09-20T23:00:00Z","value":"Europe/London"}]	\N
\.
COPY public.settings (name, value) FROM stdin;
edition	1481796a41d7ede5d482d87953b3805d3f2a09a8ceb8e3b5747e12082768d86d
authority	8aebc701fb006552a38cbf0d3772c697cf6b079fcfeb026f1d28fe91db2e0f8d
url	https://198.18.0.1:8443
census	{"taken":"2026-12-24T20:51:00.328009407Z","groups":[[["Acme","20/5","Nørth"],{"calling":1,"silent":0,"slots":{}}],[["Hill, Dale & Co","30/2.5","South"],{"calling":1,"silent":0,"slots":{}}]],"hours":[{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0},{"measured":0,"inconclusive":0,"failed":0,"skipped":0,"missed":0,"unreported":0}],"has_simulated_lines":false}
pseudonym-key	yzWRLtIbL3789ru5_zaDWmCG6a6LxWYPhFj9XUfS3vI
lease	["9135af5db886d1a3e753fe3b3bd1d562fc9d1b21fefe950d7491d0f475000dd1","2026-12-24T20:51:40.898575613Z"]
authority-pem	-----BEGIN CERTIFICATE-----\nMIIBhDCCASugAwIBAgIUPsLUdoMFC4YJrBMOlg2gPPlpnpkwCgYIKoZIzj0EAwIw\nHjEcMBoGA1UEAwwTTGluZWdhdWdlIGF1dGhvcml0eTAgFw03NTAxMDEwMDAwMDBa\nGA80MDk2MDEwMTAwMDAwMFowHjEcMBoGA1UEAwwTTGluZWdhdWdlIGF1dGhvcml0\neTBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABI9SkHR+RPtU0ietMwf69dFjQxK3\niOCvNpYLYlMhVCQ8QOUcqaZD6oojDNlNN98BS5xgFonNdusIuzLGbPIxX3+jRTBD\nMA4GA1UdDwEB/wQEAwICBDAdBgNVHQ4EFgQU42guRcCAC4fIy6tSXIdW8PiLEgQw\nEgYDVR0TAQH/BAgwBgEB/wIBADAKBggqhkjOPQQDAgNHADBEAiB/4kNgPp0Yx44+\nf1YnXFzlDubV74jQRzykqMySY3QsBgIgTEcDaEh5ivE4P4JPRDG76q2R8VoEpwEi\n25eqbQvJ5SQ=\n-----END CERTIFICATE-----\n\n-----BEGIN PRIVATE KEY-----\nMIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQgAcbGNDoizilOTWkM\noN9x66ZIZgpULIhqPFd5X0FwZEWhRANCAASPUpB0fkT7VNInrTMH+vXRY0MSt4jg\nrzaWC2JTIVQkPEDlHKmmQ+qKIwzZTTffAUucYBaJzXbrCLsyxmzyMV9/\n-----END PRIVATE KEY-----\n
\.
COPY public.suppressions (name, body) FROM stdin;
storm	{"name":"storm","agents":{"region":"South"},"tags":["lag"],"from":null,"to":null,"stop_running":true}
\.
COPY public.tokens (digest, role, labels, created, expires, uses, used, revoked, note) FROM stdin;
40081ae336e73e3cddb4faf121fa1f9a6464d3969ce6cc54d14127ade77cb8cd	admin	{}	1798145441804473	\N	\N	0	\N	for the admin role
a9de5ca0ad4e4837a146981b3a208a7d8ecbce75a942f885d03fac6b4e75beb6	read-only	{}	1798145441822279	\N	\N	0	\N	for the read-only role
d02b4524c9c3d132ec61c91d5d42f497df3ef21c76db6184e1f46ea1fe5ce9fd	peer	{}	1798145441839905	\N	\N	0	\N	for the peer role
d52395a8201ce8992eb6ec07520db582d1986546e8fbeacc987eae0b0af6b74b	agent	{"panel":"main"}	1798145441858191	\N	5	2	\N	\N
586b18fb8f4db4a4ae41900150db789dea7695b033c566f09248e1c3a08150dc	admin	{}	1798145441875997	1798145442875997	\N	0	\N	\N
5a83b3a1b5e85fcb49cd0fb0b5093974928396650ad07d074e956fd245193965	admin	{}	1798145441894668	\N	\N	0	1798145441941897	leaked
\.
ALTER TABLE ONLY public.agents
    ADD CONSTRAINT agents_credential_digest_key UNIQUE (credential_digest);
ALTER TABLE ONLY public.agents
    ADD CONSTRAINT agents_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.demands
    ADD CONSTRAINT demands_pkey PRIMARY KEY (agent, number);
ALTER TABLE ONLY public.labels
    ADD CONSTRAINT labels_pkey PRIMARY KEY (agent, since);
ALTER TABLE ONLY public.peer_keys
    ADD CONSTRAINT peer_keys_pkey PRIMARY KEY (serial);
ALTER TABLE ONLY public.peers
    ADD CONSTRAINT peers_pkey PRIMARY KEY (peer);
ALTER TABLE ONLY public.revisions
    ADD CONSTRAINT revisions_pkey PRIMARY KEY ("position");
ALTER TABLE ONLY public.revisions
    ADD CONSTRAINT revisions_plan_revision_key UNIQUE (plan, revision);
ALTER TABLE ONLY public.roster
    ADD CONSTRAINT roster_pkey PRIMARY KEY (agent);
ALTER TABLE ONLY public.settings
    ADD CONSTRAINT settings_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.suppressions
    ADD CONSTRAINT suppressions_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_pkey PRIMARY KEY (digest);
CREATE INDEX roster_due ON public.roster USING btree (due) WHERE (due IS NOT NULL);
ALTER TABLE ONLY public.demands
    ADD CONSTRAINT demands_agent_fkey FOREIGN KEY (agent) REFERENCES public.agents(name);
ALTER TABLE ONLY public.labels
    ADD CONSTRAINT labels_agent_fkey FOREIGN KEY (agent) REFERENCES public.agents(name);
