from django.urls import path

from apps.dashboards import views

urlpatterns = [
    path("runs/<int:run_id>/", views.dashboard, name="run"),
    path("runs/<int:run_id>/cases/", views.case_list, name="cases"),
    path("runs/<int:run_id>/cases/<slug:key>/", views.case, name="case"),
]
