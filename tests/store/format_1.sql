PRAGMA application_id = 1332891506;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE attempts (
    job INTEGER NOT NULL REFERENCES jobs,
    number INTEGER NOT NULL,
    status TEXT NOT NULL,
    price REAL NOT NULL,
    worker TEXT NOT NULL,
    started REAL NOT NULL,
    finished REAL,
    elapsed REAL,
    message TEXT NOT NULL DEFAULT '',
    stderr TEXT NOT NULL DEFAULT '',
    directory TEXT NOT NULL DEFAULT '',
    PRIMARY KEY (job, number)
);
INSERT INTO "attempts" VALUES(2,1,'done',4.0,'sim-1-id',1.79773821673984837534e+09,1.79773821674037170411e+09,5.75217000005068257451e-04,'','','');
INSERT INTO "attempts" VALUES(3,1,'done',1.0,'rig-2-id',1.79773821674090743065e+09,1.79773821674100804332e+09,1.21775500065268715843e-03,'','','');
INSERT INTO "attempts" VALUES(4,1,'timed_out',4.0,'sim-3-id',1.79773821674802374839e+09,1.7977382167482395172e+09,0.0084431270006462,'still running','step 9','');
INSERT INTO "attempts" VALUES(5,1,'done',1.0,'rig-1-id',1.79773821674875330925e+09,1.79773821674913764001e+09,9.34158800009754486382e-03,'','','');
INSERT INTO "attempts" VALUES(4,2,'done',4.0,'sim-2-id',1.7977382167506716251e+09,1.79773821675079178809e+09,1.1001110000506741926e-02,'','','');
INSERT INTO "attempts" VALUES(7,1,'done',1.0,'rig-3-id',1.79773821675096964834e+09,1.79773821675104045862e+09,1.12508520005576428957e-02,'','','');
INSERT INTO "attempts" VALUES(6,1,'done',4.0,'sim-1-id',1.79773821723373460773e+09,1.7977382172339105606e+09,4.94116524000673962291e-01,'','','');
INSERT INTO "attempts" VALUES(8,1,'done',1.0,'rig-2-id',1.79773821723420691495e+09,1.79773821723433518404e+09,4.94538842000110889784e-01,'','','');
INSERT INTO "attempts" VALUES(9,1,'done',4.0,'sim-3-id',1.79773821743568658826e+09,1.79773821743586754802e+09,6.96076463000281364656e-01,'','','');
INSERT INTO "attempts" VALUES(10,1,'done',1.0,'rig-1-id',1.79773821743623328211e+09,1.79773821743636727336e+09,6.96577088000594812911e-01,'','','');
INSERT INTO "attempts" VALUES(11,1,'done',1.0,'rig-2-id',1.79773821774729418757e+09,1.79773821774747562403e+09,1.00768347300072491634e+00,'','','');
INSERT INTO "attempts" VALUES(12,1,'done',4.0,'sim-3-id',1.79773821776945328708e+09,1.79773821776961398128e+09,1.02982273400084523018e+00,'','','');
CREATE TABLE decisions (
    id INTEGER PRIMARY KEY,
    design INTEGER NOT NULL REFERENCES designs,
    oracles TEXT NOT NULL,
    reason TEXT NOT NULL,
    total_correlation REAL,
    skipped TEXT NOT NULL,
    results_seen INTEGER NOT NULL,
    seconds REAL NOT NULL
);
INSERT INTO "decisions" VALUES(1,2,'["sim", "rig"]','initial design',NULL,'{}',0,0.0);
INSERT INTO "decisions" VALUES(2,3,'["sim", "rig"]','initial design',NULL,'{}',0,0.0);
INSERT INTO "decisions" VALUES(3,4,'["sim", "rig"]','initial design',NULL,'{}',0,0.0);
INSERT INTO "decisions" VALUES(4,5,'["rig"]','these results decide whether to go on',3.6977854932234928381e-32,'{"sim": "left until the design has proved itself"}',6,4.8112170900003548013e-01);
INSERT INTO "decisions" VALUES(5,6,'["sim", "rig"]','these results decide whether to go on',1.11022302462515678697e-16,'{}',8,1.86976745999345439486e-01);
INSERT INTO "decisions" VALUES(6,7,'["rig"]','these results decide whether to go on',1.11022302462515703351e-16,'{"sim": "left until the design has proved itself"}',10,3.09264065999741433188e-01);
INSERT INTO "decisions" VALUES(7,5,'["sim"]','verifies a design that adds to the front',1.11022302462515703351e-16,'{}',11,2.06265659999189665541e-02);
CREATE TABLE designs (id INTEGER PRIMARY KEY, x TEXT NOT NULL, origin TEXT NOT NULL);
INSERT INTO "designs" VALUES(1,'{"a": 0.5, "b": 0.5, "k": "x"}','imported');
INSERT INTO "designs" VALUES(2,'{"a": 0.8505854671820998, "b": 0.9313660049811006, "k": "y"}','initial');
INSERT INTO "designs" VALUES(3,'{"a": 0.4420024938881397, "b": 0.48888443037867546, "k": "y"}','initial');
INSERT INTO "designs" VALUES(4,'{"a": 0.007640637457370758, "b": 0.5392799573019147, "k": "y"}','initial');
INSERT INTO "designs" VALUES(5,'{"a": 0.6858810298945829, "b": 0.20473036129536776, "k": "y"}','model');
INSERT INTO "designs" VALUES(6,'{"a": 0.32593647339076315, "b": 0.0, "k": "y"}','model');
INSERT INTO "designs" VALUES(7,'{"a": 0.2363778837889896, "b": 0.0, "k": "x"}','model');
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "facts" VALUES('analysis','{"results": 12, "predicted": [{"design": null, "x": {"a": 0.00030835806259865706, "b": 0.3744173873389777, "k": "y"}, "values": {"f1": 0.052181546163976744, "f2": 1.18776183457337, "c": 0.36293215050419225}, "std": {"f1": 0.026296605914323867, "f2": 0.05555608107045207, "c": 0.023588886592892322}, "predicted": true}, {"design": null, "x": {"a": 4.208493808652292e-09, "b": 0.11688782463364085, "k": "y"}, "values": {"f1": 0.05631673472333426, "f2": 1.0350197161974537, "c": 0.10134258158191611}, "std": {"f1": 0.05787311045220239, "f2": 0.12029162484472788, "c": 0.03347372874499291}, "predicted": true}, {"design": null, "x": {"a": 0.0019998169011261613, "b": 0.0013815184166839495, "k": "y"}, "values": {"f1": 0.06584437889346317, "f2": 0.9570235918325104, "c": -0.0019631306818967964}, "std": {"f1": 0.0701521482899462, "f2": 0.14407644738454428, "c": 0.027385928135340687}, "predicted": true}, {"design": null, "x": {"a": 0.031269038394904, "b": 6.7646460466829186e-06, "k": "y"}, "values": {"f1": 0.0843633777415208, "f2": 0.9161767045048769, "c": -0.003312681583430954}, "std": {"f1": 0.06324417413578998, "f2": 0.13185273334734904, "c": 0.024515030731353915}, "predicted": true}, {"design": null, "x": {"a": 0.08768496042938409, "b": 2.506278634965316e-05, "k": "y"}, "values": {"f1": 0.12341707954927611, "f2": 0.8332474025088423, "c": -0.0034091438524593842}, "std": {"f1": 0.05063924492828009, "f2": 0.10808974817663958, "c": 0.01930801363038484}, "predicted": true}, {"design": null, "x": {"a": 0.11640533021289476, "b": 5.613276650213485e-07, "k": "y"}, "values": {"f1": 0.1449692680230138, "f2": 0.7885894870073044, "c": -0.003350215996037853}, "std": {"f1": 0.04453092347706117, "f2": 0.09590261257613475, "c": 0.01676244011787076}, "predicted": true}, {"design": null, "x": {"a": 0.14835750675381087, "b": 3.181129452228056e-05, "k": "y"}, "values": {"f1": 0.17012181040361607, "f2": 0.7375960438703358, "c": -0.003127621919414514}, "std": {"f1": 0.037817106585129046, "f2": 0.08206615623621316, "c": 0.014013840774031283}, "predicted": true}, {"design": null, "x": {"a": 0.17872494764638885, "b": 7.899701610649545e-05, "k": "y"}, "values": {"f1": 0.19505410082286373, "f2": 0.688313306449999, "c": -0.0027960964139128186}, "std": {"f1": 0.031428055937898186, "f2": 0.06855974864833131, "c": 0.011476842102043583}, "predicted": true}, {"design": null, "x": {"a": 0.2079243872036641, "b": 7.749290025901476e-06, "k": "y"}, "values": {"f1": 0.21985587198516932, "f2": 0.6405717566028994, "c": -0.0024784638658900127}, "std": {"f1": 0.025228775165221415, "f2": 0.05522973771171963, "c": 0.009091752923149343}, "predicted": true}, {"design": null, "x": {"a": 0.23673162796853184, "b": 2.9256858462986535e-05, "k": "y"}, "values": {"f1": 0.2449976334545381, "f2": 0.593708663948658, "c": -0.001995480546980455}, "std": {"f1": 0.019043602039350127, "f2": 0.0417822087636498, "c": 0.006803123924634558}, "predicted": true}, {"design": null, "x": {"a": 0.26605774435945273, "b": 0.00015033203178591525, "k": "y"}, "values": {"f1": 0.2711662694936442, "f2": 0.5467002410086357, "c": -0.0013263162515049776}, "std": {"f1": 0.012711409066638146, "f2": 0.02791977144943586, "c": 0.004537987560671947}, "predicted": true}, {"design": null, "x": {"a": 0.29583260396117383, "b": 0.00014445569628536984, "k": "y"}, "values": {"f1": 0.2982150195861542, "f2": 0.5000248141328555, "c": -0.0006578093577134236}, "std": {"f1": 0.006320438383370985, "f2": 0.01387815908529122, "c": 0.002283677881460111}, "predicted": true}, {"design": null, "x": {"a": 0.32448703684181646, "b": 4.150723404388068e-08, "k": "y"}, "values": {"f1": 0.3245943329623592, "f2": 0.45651377249662445, "c": -3.865825495785735e-05}, "std": {"f1": 0.00041833279508346477, "f2": 0.0007301496600710389, "c": 0.0003367300536805118}, "predicted": true}, {"design": null, "x": {"a": 0.36919224797569317, "b": 0.0002939536499057221, "k": "y"}, "values": {"f1": 0.366231693902785, "f2": 0.3926127185501148, "c": 0.0015422257322696975}, "std": {"f1": 0.008455791647154348, "f2": 0.01855090701964482, "c": 0.003137672112521278}, "predicted": true}, {"design": null, "x": {"a": 0.4215452549463134, "b": 0.00019737703827457504, "k": "y"}, "values": {"f1": 0.41538588384407593, "f2": 0.3245386130647264, "c": 0.00330094538036646}, "std": {"f1": 0.017128902208928348, "f2": 0.03745925514317139, "c": 0.006874077233774062}, "predicted": true}, {"design": null, "x": {"a": 0.4761597654098032, "b": 0.00019105341426463134, "k": "y"}, "values": {"f1": 0.4667516206945435, "f2": 0.2628354913300278, "c": 0.0055305975829969545}, "std": {"f1": 0.023658453921690914, "f2": 0.051582812516095616, "c": 0.010702847302242496}, "predicted": true}, {"design": null, "x": {"a": 0.5279484552297865, "b": 1.3466837121842856e-05, "k": "y"}, "values": {"f1": 0.5152071796096411, "f2": 0.21381085152422558, "c": 0.007796587079566486}, "std": {"f1": 0.027126767856341216, "f2": 0.05911748120937721, "c": 0.014336247583864009}, "predicted": true}, {"design": null, "x": {"a": 0.5818006943187218, "b": 2.3484734609577443e-06, "k": "y"}, "values": {"f1": 0.5650506246229666, "f2": 0.1732532788226691, "c": 0.010599785253803784}, "std": {"f1": 0.028088818415585803, "f2": 0.061534327060440236, "c": 0.01810481387667523}, "predicted": true}, {"design": null, "x": {"a": 0.6424029826354987, "b": 2.606127203674136e-06, "k": "y"}, "values": {"f1": 0.6200513230680375, "f2": 0.1404227119747452, "c": 0.014128652609628811}, "std": {"f1": 0.027631666730990823, "f2": 0.06134659826894928, "c": 0.022412243841297502}, "predicted": true}, {"design": null, "x": {"a": 0.6920786443307587, "b": 4.912231071160683e-05, "k": "y"}, "values": {"f1": 0.663905308162638, "f2": 0.12346830308147583, "c": 0.01734361253955785}, "std": {"f1": 0.028925818804882486, "f2": 0.06431138569139949, "c": 0.026028566174089912}, "predicted": true}], "correlation": {"f1": {"f1": 1.0, "f2": 0.0, "c": 0.0}, "f2": {"f1": 0.0, "f2": 1.0, "c": 0.0}, "c": {"f1": 0.0, "f2": 0.0, "c": 1.0}}, "importance": {"f1": {"a": 1.0, "b": 0.03801622950760419, "k": 0.10613424156123998}, "f2": {"a": 0.8243418378357906, "b": 0.17900586046931627, "k": 0.11900039350954897}, "c": {"a": 0.0014873551489006942, "b": 1.0, "k": 0.3840490621743675}}, "leave_one_out": {"f1": {"measured": [0.55, 1.024073994228991, 0.4898040911414761, 0.06580521192688174, 0.6942639340618092, 0.32593647339076315], "predicted": [0.5524620397047725, 0.8015416836592892, 0.49926458971469606, 0.24535082668836836, 0.7467985164114208, 0.2803143836321424], "std": [0.42693615398790763, 0.1583681718289215, 0.08723734397061939, 0.1711226138384819, 0.0938844605251069, 0.10031484398527205]}, "f2": {"measured": [0.48800770510774166, 0.5558034320163933, 1.2544170830769708, 0.20103590802777183, 0.4543616379048814, 0.5831187363665818], "predicted": [0.41843727781460244, 0.5698924564881983, 0.7686067346691893, 0.27389477985571403, 0.577722044804573, 0.6553876055559441], "std": [0.28795717194866743, 0.15317264404903186, 0.27900144409136785, 0.17454438197272504, 0.18782400910160754, 0.47384176133364053]}, "c": {"measured": [0.9313660049811006, 0.48888443037867546, 0.5392799573019147, 0.20473036129536776, 0.0], "predicted": [0.7793891266090278, 0.5012434216846526, 0.5165258293652929, 0.1891470434494314, 0.04624346512945132], "std": [0.16969088480872502, 0.024454258298820364, 0.04303272670882105, 0.03287366849559761, 0.0640767156108111]}}}');
INSERT INTO "facts" VALUES('campaign','{"name": "small", "variables": {"a": {"min": 0.0, "max": 1.0}, "b": {"min": 0.0, "max": 1.0}, "k": {"choices": ["x", "y"]}}, "objectives": {"f1": {"goal": "minimize"}, "f2": {"goal": "minimize"}}, "constraints": {"c": {"max": 0.9}}, "oracles": {"sim": {"command": ["sim", "{{ a }}"], "outputs": {"f1": {"regex": "f1 (.*)"}, "c": {"json": "c"}}, "cost": 4.0, "retries": 1}, "rig": {"manual": true, "outputs": {"f2": null}}}, "budget": {"cost": 30.0}, "initial": {"data": "d.csv"}}');
INSERT INTO "facts" VALUES('elapsed','1.0305181710000397');
INSERT INTO "facts" VALUES('id','"bdc37b28864c4717bc7154bb0e68dab5"');
INSERT INTO "facts" VALUES('state','["finished", "the cost budget is used"]');
CREATE TABLE jobs (
    id INTEGER PRIMARY KEY,
    design INTEGER NOT NULL REFERENCES designs,
    oracle TEXT NOT NULL,
    status TEXT NOT NULL
);
INSERT INTO "jobs" VALUES(1,1,'sim','imported');
INSERT INTO "jobs" VALUES(2,2,'sim','done');
INSERT INTO "jobs" VALUES(3,2,'rig','done');
INSERT INTO "jobs" VALUES(4,3,'sim','done');
INSERT INTO "jobs" VALUES(5,3,'rig','done');
INSERT INTO "jobs" VALUES(6,4,'sim','done');
INSERT INTO "jobs" VALUES(7,4,'rig','done');
INSERT INTO "jobs" VALUES(8,5,'rig','done');
INSERT INTO "jobs" VALUES(9,6,'sim','done');
INSERT INTO "jobs" VALUES(10,6,'rig','done');
INSERT INTO "jobs" VALUES(11,7,'rig','done');
INSERT INTO "jobs" VALUES(12,5,'sim','done');
CREATE TABLE results (
    job INTEGER PRIMARY KEY REFERENCES jobs,
    outputs TEXT NOT NULL,
    extras TEXT NOT NULL
);
INSERT INTO "results" VALUES(1,'{"f1": 0.55}','{}');
INSERT INTO "results" VALUES(2,'{"f1": 1.024073994228991, "c": 0.9313660049811006}','{}');
INSERT INTO "results" VALUES(3,'{"f2": 0.48800770510774166}','{}');
INSERT INTO "results" VALUES(4,'{"f1": 0.4898040911414761, "c": 0.48888443037867546}','{}');
INSERT INTO "results" VALUES(5,'{"f2": 0.5558034320163933}','{}');
INSERT INTO "results" VALUES(6,'{"f1": 0.06580521192688174, "c": 0.5392799573019147}','{}');
INSERT INTO "results" VALUES(7,'{"f2": 1.2544170830769708}','{}');
INSERT INTO "results" VALUES(8,'{"f2": 0.20103590802777183}','{}');
INSERT INTO "results" VALUES(9,'{"f1": 0.32593647339076315, "c": 0.0}','{}');
INSERT INTO "results" VALUES(10,'{"f2": 0.4543616379048814}','{}');
INSERT INTO "results" VALUES(11,'{"f2": 0.5831187363665818}','{}');
INSERT INTO "results" VALUES(12,'{"f1": 0.6942639340618092, "c": 0.20473036129536776}','{}');
CREATE UNIQUE INDEX no_job_twice ON jobs (design, oracle) WHERE status != 'imported';
COMMIT;
