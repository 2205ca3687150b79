function feeder = feeder3
% An invented 10 kV feeder, with loads in kVA and impedances in ohms.
feeder.version = '2';
feeder.baseMVA = 10;
kv = 10;

feeder.bus = [
	10	3	0	0	0	0	1	1	0	kv	1	1.1	0.9;
	20	1	500	0	0	0	1	1	0	10	1	1.1	0.9;	% the mill
	30	1	250	0	0	0	1	1	0	10	1	1.1	0.9
];
feeder.gen = [10, 0, 0, Inf, -Inf, 1, 10, 1, 50/3, 0];
feeder.branch = [
	10	20	0.5	0.4	0	0	0	0	0	0	1;	20	30	1	0.8	0	0	0	0	0	0	1;
	10	30	2	2	0	0	0	0	0	0 ... an open tie
		0;
];
feeder.areas = [];
feeder.gencost = [2 0 0 3 0.1 20 0];
feeder.bus_name = {
	'Süd';
	'King''s Mill; 50%';
	'Quay';
};

%{
feeder.baseMVA = 100;
%}
define_constants;
ohms = (feeder.bus(1, BASE_KV) * 1e3)^2 / (feeder.baseMVA * 1e6);
feeder.branch(:, [BR_R BR_X]) = feeder.branch(:, [BR_R BR_X]) / ohms;
pf = 0.8;
feeder.bus(:, QD) = feeder.bus(:, PD) * sin(acos(pf)) / 1e3;
feeder.bus(:, PD) = feeder.bus(:, PD) * pf / 1e3;

doubled = 0;
if doubled
	feeder = scale_load(2, feeder);
end
